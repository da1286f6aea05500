"""Remembers which files the commands wrote, and from what, so that a result can be told from somebody's original.

It lives in the user's cache, so that nothing is added to a result or its folder. If it is lost, results count as
originals, which is the safe side.
"""

import hashlib
import os
import sqlite3
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .paths import real_path

_KEPT_SECONDS = 2 * 365 * 24 * 3600
_SAMPLED_BYTES = 2**16


class Origin(NamedTuple):
    source: Path
    fingerprint: str


def fingerprint(path: Path) -> str:
    """Of a file's size and both its ends. It survives a copy, which times and inodes do not."""
    with path.open("rb") as file:
        head, size = file.read(_SAMPLED_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(size - _SAMPLED_BYTES, 0))
        return f"{size}-{hashlib.sha256(head + file.read()).hexdigest()[:32]}"


class Ledger:
    def __init__(self) -> None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "diffusers-fod"
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._open(folder / "results.sqlite")
        except (OSError, RuntimeError, sqlite3.Error):
            self._open(":memory:")

    def _open(self, location: Path | str) -> None:
        self._table = sqlite3.connect(location, timeout=30, isolation_level=None)
        self._table.execute("PRAGMA synchronous = OFF")
        self._table.execute("CREATE TABLE IF NOT EXISTS results (path PRIMARY KEY, content, source, origin, time)")
        self._table.execute("DELETE FROM results WHERE time < ?", [time.time() - _KEPT_SECONDS])

    def close(self) -> None:
        self._table.close()

    def note(self, result: Path, source: Path | None = None) -> None:
        with suppress(OSError, sqlite3.Error):  # The result is there, and matters more.
            origin = [os.fsencode(real_path(source)), fingerprint(source)] if source else [b"", ""]
            row = os.fsencode(real_path(result)), fingerprint(result), *origin, time.time()
            self._table.execute("REPLACE INTO results VALUES (?, ?, ?, ?, ?)", row)

    def origin(self, result: Path) -> Origin | None:
        """None unless a command wrote this file, and nobody has changed it since."""
        with suppress(OSError, sqlite3.Error):
            key = os.fsencode(real_path(result)), fingerprint(result)
            if row := self._table.execute(
                "SELECT source, origin FROM results WHERE path = ? AND content = ?", key
            ).fetchone():
                return Origin(Path(os.fsdecode(row[0])), row[1])
        return None
