"""The one rule for every output: unless told to, a command replaces only its own unchanged result of the same input."""

import os
from collections.abc import Iterable
from enum import Enum
from pathlib import Path

from ..utils.files import check_creatable
from ..utils.paths import PathLike, real_path
from .ledger import Ledger, fingerprint


class Occupant(Enum):
    """What lies where an output belongs. Each value completes a sentence about that file."""

    NOTHING = "does not exist"
    OWN_RESULT = "is an earlier result of this input"
    OTHER_RESULT = "is the result of another input"
    EDITED = "has been changed since it was written"
    UNKNOWN = "exists, and is not known as a result"
    INPUT = "is an input"


def _identity(path: Path) -> tuple[int, int] | None:
    """The same through links, and in any spelling."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def origin_of(*places: PathLike | None) -> str:
    """What stands for the input of a report or a sample, which is made from no single file."""
    return ascii(sorted(str(real_path(place) if os.path.exists(place) else place) for place in places if place))


class WriteGuard:
    """`inputs` are all the files that the command reads. Not even `overwrite` replaces one of those."""

    def __init__(self, inputs: Iterable[Path], ledger: Ledger, overwrite: bool) -> None:
        self._inputs, self.ledger, self._overwrite = {_identity(path) for path in inputs} - {None}, ledger, overwrite

    def occupant(self, target: Path, origin: str) -> Occupant:
        if not os.path.isfile(target):
            return Occupant.NOTHING
        if _identity(target) in self._inputs:
            return Occupant.INPUT
        if not (entry := self.ledger.entry(target)):
            return Occupant.UNKNOWN
        if entry.content != fingerprint(target):
            return Occupant.EDITED
        return Occupant.OWN_RESULT if entry.origin == origin else Occupant.OTHER_RESULT

    def objection(self, target: Path, occupant: Occupant) -> str | None:
        if occupant is Occupant.INPUT:
            return f"the output would overwrite the input {target}; choose another place for it"
        if self._overwrite or occupant in (Occupant.NOTHING, Occupant.OWN_RESULT):
            return None
        return f"{target} {occupant.value}; choose another place, or replace it with --overwrite"

    def check(self, target: Path, origin: str) -> None:
        check_creatable(target)
        if objection := self.objection(target, self.occupant(target, origin)):
            raise ValueError(f"{objection}.")
