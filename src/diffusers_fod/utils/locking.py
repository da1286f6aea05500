"""Keeps two runs from doing one piece of work."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def claimed(lock_file: Path, refusal: str) -> Iterator[None]:
    """The system holds the lock, so it ends with its process, however that ends."""
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(lock_file).acquire(timeout=0)
    except Timeout:
        raise ValueError(refusal) from None
    with lock:
        yield
