"""Restores videos frame by frame, with PyAV from the `video` extra."""

from .restoring import restore_video

__all__ = ["restore_video"]
