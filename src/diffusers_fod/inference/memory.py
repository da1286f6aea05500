"""Steers glibc's allocator. Elsewhere these do nothing."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux" and (call := getattr(ctypes.CDLL(None), function, None)):
        call(*arguments)


def release_freed_memory() -> None:
    """glibc keeps freed activations in pieces that tiles of another shape cannot reuse."""
    _call("malloc_trim", 0)


def keep_freed_memory(largest_megabytes: int = 32) -> None:
    """For a process of our own. Otherwise each step gives its activations back, and faults them in again.

    A block over `largest_megabytes` is still given back, and so leaves no gap that raises the peak.
    """
    _call("mallopt", _MMAP_THRESHOLD, largest_megabytes << 20)
    _call("mallopt", _TRIM_THRESHOLD, 1 << 30)
