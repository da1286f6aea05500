"""File-system helpers: atomic writes, and text as any editor saves it."""

import codecs
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"
# A file's ending or a YAML key, at one byte a character: what UTF-16 text does not hold.
_NARROW_TEXT = re.compile(rb"\w\.(?i:png|jpe?g|tiff?|webp|bmp|avif|heic|jxl)|[a-z_]{4}: ")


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
def _locked(folder: Path, alone: bool) -> Iterator[bool]:
    """Writers share a lock on their folder, which the system drops when they die. Yields whether it is held."""
    descriptor, is_held = None, False
    with suppress(OSError):
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            for _ in range(1 if alone else 5):  # Never for long: the user's own `flock` may hold the folder.
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_NB | (fcntl.LOCK_EX if alone else fcntl.LOCK_SH))
                    is_held = True
                    break
                except BlockingIOError:
                    time.sleep(0.02)
    try:
        yield is_held
    finally:
        if descriptor is not None:
            os.close(descriptor)


def clear_partials(folder: Path) -> None:
    """Removes what a killed process left half written. If someone may be writing, only what has lain for a day."""
    with _locked(folder, alone=True) as is_alone:
        for path in folder.glob(PARTIAL_PREFIX + "[0-9a-f]" * 32):
            with suppress(OSError):
                if is_alone or time.time() - path.lstat().st_mtime > 24 * 3600:
                    remove(path)


@contextmanager
def atomic(destination: PathLike) -> Iterator[Path]:
    """Yields a path to write a file or folder to. It appears at `destination` whole, or not at all."""
    target = Path(destination)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(target.parent)
    with _locked(target.parent, alone=False):
        try:
            yield partial
            _flush(partial)
            partial.replace(target)
        finally:
            remove(partial)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(escaped(text), encoding="utf-8")


def escaped(text: str) -> str:
    """With the bytes of a file name that are not UTF-8 spelled out, as `\\xe9`."""
    return re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)


def real_path(path: PathLike) -> Path:
    """`Path.resolve`, which would raise for a link that loops."""
    return Path(os.path.realpath(path))


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32. A legacy code page cannot be told from the bytes and must be named."""
    data = Path(path).read_bytes()
    narrow_text = _NARROW_TEXT.search(data)
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    elif encoding is None and not narrow_text and data.rstrip(b"\0").count(0) > len(data.rstrip(b"\0")) / 20:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"

    def refusal(position: int, cause: str) -> str:
        return "{}, line {}: {}. Save it as UTF-8.".format(path, data[:position].count(b"\n") + 1, cause)

    if (encoding or "").lower().replace("-", "").startswith(("utf16", "utf32")):
        if narrow_text:
            raise ValueError(
                refusal(narrow_text.start(), f"mixed encodings: this line is not {encoding} as the rest is")
            )
    elif 0 in (data := data.rstrip(b"\0")):  # Trailing ones are a file system's padding.
        cause = "NUL bytes, from damage or from mixed encodings such as UTF-16 added to UTF-8"
        raise ValueError(refusal(data.index(0), cause))
    try:
        return data.decode(encoding or "utf-8").rstrip("\0")
    except LookupError as error:
        raise ValueError(f"{path}: {error}.") from error
    except UnicodeDecodeError as error:
        raise UnicodeError(refusal(error.start, f"not {encoding or 'UTF-8'} text")) from error


def refuse_address(location: PathLike) -> None:
    """Raises `ValueError` for a URL, also after `Path` has taken one of its slashes."""
    if (
        url := re.match(r"(https?|ftps?|s3|gs|file|rtsp|rtmp):[/\\]{1,2}(.*)", os.fspath(location), re.IGNORECASE)
    ) and not os.path.exists(location):
        raise ValueError(
            f"{url[1]}://{url[2]}: addresses are not fetched. Download the file first, or in Python pass it through "
            "diffusers' `load_image`."
        )


def public_name(location: str) -> str:
    """A local path's last part, since the rest describes the machine. Anything else, such as a Hub id, stays whole."""
    return escaped(real_path(location).name if Path(location).exists() else location)
