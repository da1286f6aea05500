"""Finding, loading, pushing and converting models; their cards; registration with diffusers."""
