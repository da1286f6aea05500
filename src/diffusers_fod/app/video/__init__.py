"""Restores videos and animations frame by frame. Videos need PyAV, from the `video` extra."""

from .restoring import restore_video

__all__ = ["restore_video"]
