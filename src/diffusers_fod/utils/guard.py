"""The one check that every command makes of a path before it does the work that is to be written there."""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from .ledger import Ledger
from .paths import real_path

_LONGEST_NAME = 255


def _identity(path: Path) -> tuple[int, int] | None:
    """The same through links, and in any spelling."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


class WriteGuard:
    """
    Args:
        inputs: all the files that the command reads. None of them is ever replaced.
        folders: where originals may lie. Below them, only earlier results are replaced, unless `overwrite`.
        ledger: tells those results; without one, no file counts as such.
    """

    def __init__(
        self,
        inputs: Iterable[Path],
        overwrite: bool = False,
        folders: Iterable[Path] = (),
        ledger: Ledger | None = None,
    ) -> None:
        self._files = {_identity(path) for path in inputs} - {None}
        self._folders = set() if overwrite else {_identity(path) for path in folders} - {None}
        self._ledger = ledger

    def is_input(self, path: Path) -> bool:
        return _identity(path) in self._files

    def is_original(self, path: Path) -> bool:
        """Whether a file that is no earlier result lies there, among the inputs."""
        if not os.path.exists(path) or self._folders.isdisjoint(map(_identity, (real_path(path.parent) / "x").parents)):
            return False
        return not (self._ledger and self._ledger.origin(path))

    def check(self, target: Path, way_out: str = "choose another output folder, or add --overwrite") -> None:
        if self.is_input(target):
            raise ValueError(f"the output would overwrite the input {target}; choose another place for it")
        if self.is_original(target):
            raise ValueError(f"{target} exists among the inputs, and is no earlier result; {way_out}")


def check_creatable(target: Path, is_folder: bool = False) -> None:
    """Raises now the `OSError` that writing `target` would raise after the work."""
    for path in (target, *target.absolute().parents):
        if len(os.fsencode(path.name)) > _LONGEST_NAME:
            raise OSError(f"{target} cannot be written: {os.strerror(errno.ENAMETOOLONG)}")
        if not os.path.lexists(path):
            continue
        if path is target and not is_folder:
            if os.path.isdir(path) or (os.path.exists(path) and not os.path.isfile(path)):
                raise OSError(f"{target} is a folder or a device; name a file")
        elif not os.path.isdir(path):
            kind = "a file" if os.path.exists(path) else "a link that leads to no folder"
            raise OSError(f"{target} cannot be written: {path} is {kind}")
        elif not os.access(path, os.W_OK | os.X_OK):
            raise OSError(f"{target} cannot be written: {os.strerror(errno.EACCES)}")
        else:
            return
