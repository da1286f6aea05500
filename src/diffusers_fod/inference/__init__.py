"""What speeds a network up: devices, memory, shared normalisation, the fast copy and feature reuse."""
