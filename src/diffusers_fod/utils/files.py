"""File-system helpers: atomic writes, and text as any editor saves it."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"


def _flush(path: Path) -> None:
    if path.is_dir():
        for child in path.iterdir():
            _flush(child)
    else:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def partial_path(folder: Path) -> Path:
    """A hidden, unused name in `folder`, on the same file system so that renaming it is atomic."""
    return folder / f"{PARTIAL_PREFIX}{uuid.uuid4().hex}"


@contextmanager
def atomic(destination: PathLike) -> Iterator[Path]:
    """Yields a path to write a file or folder to. It appears at `destination` whole, or not at all."""
    target = Path(destination)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(target.parent)
    try:
        yield partial
        _flush(partial)
        partial.replace(target)
    finally:
        remove(partial)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told from the bytes and must be named."""
    data = Path(path).read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    elif encoding is None and b"\0" in data:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"{path}: {error}.") from error
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UnicodeError(f"{path}, line {line}: not {encoding or 'UTF-8'} text. Save it as UTF-8.") from error


def public_name(location: str) -> str:
    """A local path's last part, since the rest describes the machine. Anything else, such as a Hub id, stays whole."""
    return Path(location).resolve().name if Path(location).exists() else location
