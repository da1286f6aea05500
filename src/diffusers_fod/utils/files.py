"""Atomic writing, locks and text files."""

import errno
import json
import os
import platform
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from .paths import PathLike, escaped

PARTIAL_PREFIX = ".partial-"
_OF_THIS_MACHINE = f"{PARTIAL_PREFIX}{zlib.crc32(os.fsencode(platform.node())):08x}"
_HELD: ContextVar[dict[Path, Path] | None] = ContextVar("held", default=None)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def partial_path(folder: Path) -> Path:
    """Returns a hidden, unused name in `folder`, so that renaming it is atomic. It tells which process is writing."""
    return folder / f"{_OF_THIS_MACHINE}{os.getpid():08x}{uuid.uuid4().hex[:16]}"


def clear_partials(folder: Path) -> None:
    """Removes what a killed process left half written; if that ran on another machine, only after a day."""
    for path in folder.glob(PARTIAL_PREFIX + "[0-9a-f]" * 32):
        is_dead = path.name.startswith(_OF_THIS_MACHINE) and not psutil.pid_exists(int(path.name[-24:-16], 16))
        with suppress(OSError):
            if is_dead or time.time() - path.lstat().st_mtime > 24 * 3600:
                remove(path)


@contextmanager
def atomic(destination: PathLike) -> Iterator[Path]:
    """Yields a path to write a file or folder to, and then moves that to `destination`, unless it is `held_back`."""
    target = Path(destination)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial, held = partial_path(target.parent), _HELD.get()
    try:
        yield partial
        for path in filter(Path.is_file, [partial, *partial.rglob("*")]):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        if held is None:
            partial.replace(target)
        else:
            held[target] = partial.rename(partial_path(target.parent))
    finally:
        remove(partial)


@contextmanager
def held_back() -> Iterator[dict[Path, Path]]:
    """Within this, `atomic` leaves each finished file under a hidden name, for the caller to put in place.

    Yields those names by their destinations. Whatever is still there at the end is removed.
    """
    token = _HELD.set(held := dict[Path, Path]())
    try:
        yield held
    finally:
        _HELD.reset(token)
        for partial in held.values():
            remove(partial)


def check_creatable(target: Path, is_folder: bool = False) -> None:
    """Raises now the `OSError` that writing `target` would raise after the work."""
    if not is_folder and os.path.exists(target) and not os.path.isfile(target):
        raise OSError(f"{target} is a folder or a device; name a file")
    path = target.absolute()
    folder = next(place for place in ((path, *path.parents) if is_folder else path.parents) if os.path.lexists(place))
    if not os.path.isdir(folder):
        kind = "a file" if os.path.exists(folder) else "a link that leads to no folder"
        raise OSError(f"{target} cannot be written: {folder} is {kind}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(f"{target} cannot be written: {os.strerror(errno.EACCES)}")
    for name in path.relative_to(folder).parts:
        try:
            os.lstat(folder / name)  # Only the file system knows which names it takes.
        except FileNotFoundError:
            pass
        except OSError as error:
            raise OSError(f"{target} cannot be written: {error.strerror}") from error


@contextmanager
def locked(lock_file: Path, refusal: str) -> Iterator[None]:
    """Holds a lock file, or raises `refusal`. The system releases the lock when the process ends, however it ends."""
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(lock_file).acquire(timeout=0)
    except Timeout:
        raise ValueError(refusal) from None
    with lock:
        yield


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, or else the `encoding` that is named."""
    data = Path(path).read_bytes()
    try:
        return data.decode(encoding or json.detect_encoding(data))
    except (UnicodeDecodeError, LookupError) as error:
        raise UnicodeError(f"{path} cannot be read as text: {error}. Save it as UTF-8.") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(escaped(text), encoding="utf-8")
