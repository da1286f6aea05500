"""Paths as users give them, and as they are shown."""

import os
import re
from pathlib import Path

PathLike = str | os.PathLike[str]


def real_path(path: PathLike) -> Path:
    """Resolves a path like `Path.resolve`, which would raise for a link that loops."""
    return Path(os.path.realpath(path))


def escaped(text: str) -> str:
    """Returns text with the bytes of a file name that are not UTF-8 spelled out, as `\\xe9`."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def public_name(location: str) -> str:
    """Returns a local path's last part, since the rest describes the machine.

    Anything else, such as a Hub id, stays whole.
    """
    if Path(location).exists():
        return escaped(real_path(location).name)
    is_local = os.path.isabs(location) or location.startswith(("~", ".")) or location.lower().endswith(".tar")
    return escaped(Path(location).name if is_local else location)  # A pattern, or a file that has gone.


def refuse_address(location: PathLike) -> None:
    """Raises `ValueError` for a URL, also after `Path` has taken one of its slashes."""
    url = re.match(r"(https?|ftps?|s3|gs|file|rtsp|rtmp):[/\\]{1,2}(.*)", os.fspath(location), re.IGNORECASE)
    if url and not os.path.exists(location):
        raise ValueError(
            f"{url[1]}://{url[2]}: addresses are not fetched. Download the file first, or in Python pass it through "
            "diffusers' `load_image`."
        )
