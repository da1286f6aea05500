"""The one rule for every output: without --overwrite, no command replaces any file. None ever replaces an input."""

import ctypes
import itertools
import os
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..utils.files import check_creatable, held_back

_NAMES_SHOWN = 5
_AT_FDCWD, _RENAME_NOREPLACE = -100, 1


class WriteGuard:
    """Checks a command's outputs before the work, and puts them in place after it.

    Attributes:
        counts: how many files were "replaced", and how many results went "under a new name".
    """

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._inputs, self._overwrite = set(map(_identity, inputs)) - {None}, overwrite
        self.counts = Counter[str]()

    def check(self, targets: Iterable[Path], may_exist: bool = False, advice: str = "") -> None:
        """Refuses targets that are inputs, and without --overwrite or `may_exist` any that exist."""
        taken = list(filter(os.path.lexists, targets))
        for path in taken:
            check_creatable(path)
            if _identity(path) in self._inputs:
                raise ValueError(f"The output would overwrite the input {path}; choose another place for it.")
        if taken and not (self._overwrite or may_exist):
            more = f" and {len(taken) - _NAMES_SHOWN} more" if len(taken) > _NAMES_SHOWN else ""
            names = ", ".join(map(str, taken[:_NAMES_SHOWN])) + more
            raise ValueError(f"Already there: {names}. Choose another place, {advice}or replace them with --overwrite.")

    @contextmanager
    def writing(self, stem: Path, keep: Collection[Path] = ()) -> Iterator[dict[Path, Path]]:
        """Puts the files that are written within this in place together. Their names all begin with `stem`.

        If a name has been taken since the check, they all get a number. Those in `keep` stay as they are, and their
        new versions are dropped. Yields a dict, which afterwards gives each file's actual name by its planned one.
        """
        placed: dict[Path, Path] = {}
        with held_back() as finished:
            yield placed
            waiting = [target for target in finished if self._overwrite or target not in keep]
            for number in itertools.count(1):
                label = stem.name if number == 1 else f"{stem.name} ({number})"
                names = {path: path.with_name(label + path.name.removeprefix(stem.name)) for path in waiting}
                if self._place(finished, names, placed, may_replace=self._overwrite and number == 1):
                    break
                waiting = [target for target in waiting if target not in placed]
        for planned, actual in placed.items():
            if actual != planned:
                warnings.warn(f"{planned} was taken, so it is kept, and the result is {actual}.", stacklevel=1)
        self.counts["under a new name"] += number > 1

    def _place(
        self, finished: dict[Path, Path], names: dict[Path, Path], placed: dict[Path, Path], may_replace: bool
    ) -> bool:
        """Moves files to their `names` and notes that in `placed`. Returns false if a name turns out to be taken."""
        taken = list(filter(os.path.lexists, names.values()))
        if taken and (not may_replace or self._inputs & set(map(_identity, taken))):
            return False
        with suppress(FileExistsError):
            for planned, name in names.items():
                (os.replace if may_replace else rename_without_replacing)(finished[planned], name)
                placed[planned] = name
            self.counts["replaced"] += len(taken)
            return True
        return False


def rename_without_replacing(source: Path, target: Path) -> None:
    """Raises `FileExistsError` if the name is taken, however late. `source` may be left for the caller to remove."""
    try:
        return os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # exFAT cards and many network shares have no hard links.
        rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if sys.platform == "win32":
        os.rename(source, target)  # It never replaces there.
    elif not rename or rename(_AT_FDCWD, os.fsencode(source), _AT_FDCWD, os.fsencode(target), _RENAME_NOREPLACE):
        target.touch(exist_ok=False)  # The last resort: claim the name, and replace only our own empty file.
        os.replace(source, target)


def _identity(path: Path) -> tuple[int, int] | None:
    """Returns what is the same for a file through links and in any spelling, or None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
