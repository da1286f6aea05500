"""Decides which file each input of `fod restore` is written to."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ..images.discovery import is_video, own_ending
from ..utils.options import SIDE_ENDINGS
from .inputs import gather_inputs


class Job(NamedTuple):
    source: Path
    stem: Path  # The output's path without its ending.

    def target(self, ending: str) -> Path:
        """A video keeps its container, and so does an image's format with the ending "same"."""
        if is_video(self.source):
            ending = self.source.suffix[1:]
        return self.stem.with_name(f"{self.stem.name}.{own_ending(self.source) if ending == 'same' else ending}")

    def targets(self, endings: Sequence[str]) -> list[Path]:
        return list(dict.fromkeys(map(self.target, endings)))


def _key(path: Path) -> str:
    """Names that macOS or Windows would take for one file."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def plan_jobs(inputs: Sequence[Path], output: Path, endings: Sequence[str]) -> list[Job]:
    """Mirrors each folder's tree in `output`. No two jobs share a file with any of `endings`."""
    return without_clashes(plain_jobs(gather_inputs(inputs, output).files, output), endings)


def plain_jobs(files: Mapping[Path, Path], output: Path) -> list[Job]:
    jobs: dict[Path, Job] = {}
    for path, subfolder in files.items():
        jobs.setdefault(path.absolute(), Job(path, output / subfolder / path.stem))
    return list(jobs.values())


def earlier_results(jobs: Sequence[Job], ending: str) -> dict[Path, Path]:
    """The inputs that lie where another input's result belongs, each with that other input."""

    def place(path: Path) -> str:
        return _key(path.parent.resolve() / path.name)

    sources = {place(job.source): job.source for job in jobs}
    found = {}
    for job in jobs:
        for variant in (job, Job(job.source, job.stem.with_name(f"{job.stem.name}_{job.source.suffix[1:]}"))):
            for target in variant.targets([ending, *SIDE_ENDINGS.values()]):
                if (result := sources.get(place(target), job.source)) != job.source:
                    found[result] = job.source
    return found


def without_clashes(planned: Sequence[Job], endings: Sequence[str]) -> list[Job]:
    jobs = list(planned)

    def clashing() -> set[int]:
        keys = [[_key(target) for target in job.targets(endings)] for job in jobs]
        counts = Counter(key for own in keys for key in own)
        return {index for index, own in enumerate(keys) if any(counts[key] > 1 for key in own)}

    labels: list[Callable[[int], object]] = [
        lambda index: jobs[index].source.suffix[1:],
        lambda index: jobs[index].source.absolute().parent.name,
    ]
    while clashes := clashing():
        label = labels.pop(0) if labels else lambda index: index + 1
        for index in clashes:
            source, stem = jobs[index]
            jobs[index] = Job(source, stem.with_name(f"{stem.name}_{label(index)}"))
    return jobs


class InputGuard:
    """Keeps outputs from replacing the inputs, or other files that lie among them."""

    def __init__(self, inputs: Sequence[Path], overwrite: bool) -> None:
        existing = [path for path in inputs if path.exists()]
        self._files = {self._identity(path) for path in existing}
        self._folders = set() if overwrite else {path.parent.resolve() for path in existing}

    @staticmethod
    def _identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    def is_input(self, path: Path) -> bool:
        return path.exists() and self._identity(path) in self._files

    def check(self, target: Path) -> None:
        if self.is_input(target):
            raise ValueError(f"its output would overwrite the input {target}; choose another output folder")
        if target.exists() and target.parent.resolve() in self._folders:
            raise ValueError(f"{target} exists among the inputs; choose another output folder, or add --overwrite")
