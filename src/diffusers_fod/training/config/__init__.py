"""The arguments of a run, from flags and from recipe files."""
