"""The losses that training can combine."""
