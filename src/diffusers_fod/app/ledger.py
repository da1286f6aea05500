"""Remembers which files the commands wrote, and from what, so that a result can be told from somebody's own file.

It lives in the user's cache, so that nothing is added to a result or its folder. If it is lost, no file counts as a
result, which is the safe side.
"""

import hashlib
import json
import os
import sqlite3
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..utils.paths import real_path

_KEPT_SECONDS = 2 * 365 * 24 * 3600


class Entry(NamedTuple):
    """`content` and `origin` are the fingerprints of a result and of its input. `facts` say how it was made."""

    content: str
    origin: str
    facts: dict[str, Any]


def fingerprint(path: Path) -> str:
    """Of the whole file. It survives a copy, which times and inodes do not."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Ledger:
    def __init__(self) -> None:
        try:
            path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "diffusers-fod" / "results.sqlite"
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not self._opens(path):
                warnings.warn(f"The list of earlier results, {path}, was damaged and is started afresh.", stacklevel=1)
                path.unlink(missing_ok=True)
                self._opens(path)
        except (OSError, RuntimeError, sqlite3.Error) as error:
            warnings.warn(
                f"The results cannot be remembered, so replacing them takes --overwrite: {error}", stacklevel=1
            )
            self._opens(":memory:")

    def _opens(self, location: Path | str) -> bool:
        """False if the file is damaged. Any other trouble, such as a lock, raises."""
        self._table = sqlite3.connect(location, timeout=30, isolation_level=None)
        try:
            self._table.execute("PRAGMA synchronous = OFF")
            self._table.execute("CREATE TABLE IF NOT EXISTS written (path PRIMARY KEY, content, origin, facts, time)")
            self._table.execute("DELETE FROM written WHERE time < ?", [time.time() - _KEPT_SECONDS])
            if self._table.execute("PRAGMA quick_check").fetchone() == ("ok",):
                return True
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):
                raise
        self.close()
        return False

    def close(self) -> None:
        self._table.close()

    def note(self, result: Path, origin: str, **facts: Any) -> None:
        with suppress(OSError, sqlite3.Error):  # The result is there, and matters more.
            row = os.fsencode(real_path(result)), fingerprint(result), origin, json.dumps(facts), time.time()
            self._table.execute("REPLACE INTO written VALUES (?, ?, ?, ?, ?)", row)

    def entry(self, result: Path) -> Entry | None:
        """What a command last wrote to this place, whatever is there now."""
        with suppress(sqlite3.Error):
            query, key = "SELECT content, origin, facts FROM written WHERE path = ?", [os.fsencode(real_path(result))]
            if row := self._table.execute(query, key).fetchone():
                return Entry(row[0], row[1], json.loads(row[2]))
        return None
