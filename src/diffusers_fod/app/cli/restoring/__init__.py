"""The parts of `fod restore`: its inputs, its models, the names of its results, and one input's work."""
