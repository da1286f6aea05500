"""Decides which file each input of `fod restore` is written to."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...images.files.discovery import animation_format, array_format, is_stack, is_video, own_ending
from ...utils.formats import ANIMATION_ENDINGS, CONTAINER_OF_ENDING
from ...utils.paths import real_path


class Job(NamedTuple):
    source: Path
    stem: Path  # The output's path without its ending.
    fixed_ending: str | None = None  # A video, an animation or a stack has this one file, whatever the photos' endings.

    def target(self, ending: str) -> Path:
        """With the ending "same", an image keeps its format."""
        if not (ending.startswith("uncertainty") and array_format(self.source)):
            ending = self.fixed_ending or ending
        return self.stem.with_name(f"{self.stem.name}.{own_ending(self.source) if ending == 'same' else ending}")

    def labelled(self, label: object) -> "Job":
        return self._replace(stem=self.stem.with_name(f"{self.stem.name}_{label}"))

    def targets(self, endings: Sequence[str]) -> list[Path]:
        return list(dict.fromkeys(map(self.target, endings)))


def name_key(path: Path) -> str:
    """Names that macOS or Windows would take for one file."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def plain_jobs(files: Mapping[Path, Path], output: Path, is_measured: bool = False) -> list[Job]:
    jobs: dict[Path, Job] = {}
    for path, subfolder in files.items():
        jobs.setdefault(
            real_path(path.parent) / path.name,
            Job(path, output / subfolder / path.stem, _fixed_ending(path, is_measured)),
        )
    return list(jobs.values())


def _fixed_ending(source: Path, is_measured: bool) -> str | None:
    if is_video(source):
        return source.suffix[1:] if source.suffix[1:].lower() in CONTAINER_OF_ENDING else "mkv"
    if (is_measured and array_format(source)) or is_stack(source):
        return "npy" if array_format(source) == "NPY" else own_ending(source)
    return ANIMATION_ENDINGS.get(animation_format(source) or "")


def without_clashes(planned: Sequence[Job], endings: Sequence[str]) -> list[Job]:
    jobs = list(planned)

    def clashing() -> set[int]:
        keys = [[name_key(target) for target in job.targets(endings)] for job in jobs]
        counts = Counter(key for own in keys for key in own)
        return {index for index, own in enumerate(keys) if any(counts[key] > 1 for key in own)}

    labels: list[Callable[[int], object]] = [
        lambda index: jobs[index].source.suffix[1:],
        lambda index: jobs[index].source.absolute().parent.name,
    ]
    while clashes := clashing():
        label = labels.pop(0) if labels else lambda index: index + 1
        for index in clashes:
            jobs[index] = jobs[index].labelled(label(index))
    return jobs
