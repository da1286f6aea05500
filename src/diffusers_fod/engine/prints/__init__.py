"""Finds the damage on an old print, and finishes the fill."""
