"""What `fod restore` does about files that are already where its results belong."""

import itertools
import os
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...images.files.discovery import warn_of_passed_over
from ...utils.files import clear_partials
from ...utils.paths import real_path
from ..guard import Occupant, WriteGuard
from ..ledger import fingerprint
from .jobs import Job, name_key

_SHOWN = 5


class Outputs:
    """Building it refuses a run that would break the guard's rule, and changes nothing.

    Attributes:
        jobs: those that are left to do.
        skipped: the others.
        renamed: how many of `jobs` make way for another photo's result.
    """

    def __init__(self, jobs: Sequence[Job], endings: Sequence[str], guard: WriteGuard, flags: Namespace) -> None:
        self._endings, self._guard, self._flags = endings, guard, flags
        self._taken = {name_key(path) for job in jobs for path in job.targets(endings)}
        self.jobs, self.skipped, self.renamed = list[Job](), list[Job](), 0
        objections, unsure = list[str](), dict[Path, str]()
        for planned in jobs:
            job, occupants = self._placed(planned)
            foreign = {path: kind for path, kind in occupants.items() if kind in (Occupant.EDITED, Occupant.UNKNOWN)}
            if flags.skip_existing and (foreign or set(occupants.values()) == {Occupant.OWN_RESULT}):
                self.skipped.append(job)
                unsure |= {path: f"it {kind.value}, so its input is not restored" for path, kind in foreign.items()}
                continue
            objections += filter(None, itertools.starmap(guard.objection, occupants.items()))
            self.jobs.append(job)
            if job != planned:
                self.renamed += 1
                usual, free = (item.target(endings[0]) for item in (planned, job))
                warnings.warn(f"{usual} is another photo's result, so that of {job.source} is {free}.", stacklevel=1)
        if objections:
            more = [f"and {len(objections) - _SHOWN} more"] if len(objections) > _SHOWN else []
            advice = "Nothing was restored. --skip-existing leaves such files alone, and restores the other inputs."
            raise ValueError("\n".join([*objections[:_SHOWN], *more, advice]))
        warn_of_passed_over(unsure)

    def _placed(self, planned: Job) -> tuple[Job, dict[Path, Occupant]]:
        """The job under the first name that no other photo's result has, and what lies there."""
        origin = _origin(planned) if any(map(os.path.lexists, planned.targets(self._endings))) else ""
        found = self._occupants(planned, origin)
        if self._flags.skip_existing:
            makes_way = self._was_anothers(found, origin)
        else:
            makes_way = Occupant.OTHER_RESULT in found.values() and not self._flags.overwrite
        if not (origin and makes_way):
            return planned, found
        labels = itertools.chain([planned.source.absolute().parent.name], itertools.count(2))
        while True:
            found = self._occupants(job := planned.labelled(next(labels)), origin)
            is_used = self._was_anothers(found, origin) or {Occupant.UNKNOWN, Occupant.INPUT} & set(found.values())
            if not is_used and self._taken.isdisjoint(map(name_key, found)):
                self._taken.update(map(name_key, found))
                return job, found

    def _occupants(self, job: Job, origin: str) -> dict[Path, Occupant]:
        return {path: self._guard.occupant(path, origin) for path in job.targets(self._endings)}

    def _was_anothers(self, occupants: dict[Path, Occupant], origin: str) -> bool:
        """Whether another photo's result is among them, edited or not."""
        entries = (self._guard.ledger.entry(path) for path, kind in occupants.items() if kind is not Occupant.NOTHING)
        return any(entry and entry.origin != origin for entry in entries)

    def clear_partials(self) -> None:
        for folder in {job.stem.parent for job in (*self.jobs, *self.skipped)}:
            clear_partials(folder)

    @contextmanager
    def writing(self, job: Job) -> Iterator[dict[str, Any]]:
        """Checks again, since a run can be long. Notes what gets written, with the facts that are put in the dict."""
        origin, targets = _origin(job), job.targets(self._endings)
        for path in targets:
            self._guard.check(path, origin)
        before, facts = list(map(_version, targets)), dict[str, Any]()
        try:
            yield facts
        finally:
            for path, version in zip(targets, before, strict=True):
                if _version(path) != version:
                    self._guard.ledger.note(path, origin, source=str(real_path(job.source)), made=facts)

    def facts(self, job: Job) -> dict[str, Any]:
        """Those of the run that made a skipped job's result."""
        entry = self._guard.ledger.entry(job.target(self._endings[0]))
        return entry.facts.get("made", {}) if entry else {}


def _origin(job: Job) -> str:
    """Empty for an input that cannot be read, which will fail by itself."""
    return fingerprint(job.source) if os.path.isfile(job.source) and os.access(job.source, os.R_OK) else ""


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if os.path.isfile(path) else None
