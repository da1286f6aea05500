"""What speeds a network up: a half-precision copy, feature reuse, and GroupNorm statistics shared among tiles."""
