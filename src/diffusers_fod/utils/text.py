"""Text files."""

import json
from pathlib import Path

from .atomic import atomic
from .paths import PathLike, escaped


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
