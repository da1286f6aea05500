"""Finds, reads and writes image files, with their metadata."""
