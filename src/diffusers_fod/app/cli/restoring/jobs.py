"""Decides which files each input of `fod restore` is written to, and checks the flags against the inputs."""

import unicodedata
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ....images.files.discovery import animation_format, array_format, is_stack, is_video, own_ending
from ....utils.files import check_creatable
from ....utils.formats import (
    ANIMATION_ENDINGS,
    CONTAINER_OF_ENDING,
    FORMAT_OF_ENDING,
    LOSSY_FORMATS,
    OTHER_VIDEO_ENDINGS,
    SIDE_ENDINGS,
)
from ....utils.paths import real_path


class Job(NamedTuple):
    source: Path
    stem: Path  # The output's path without its ending.
    fixed_ending: str | None = None  # A video, an animation or a stack has this one file, whatever the photos' endings.

    def target(self, ending: str) -> Path:
        """Returns the output's path. With the ending "same", an image keeps its format."""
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


def plan_run(jobs: list[Job], options: Namespace, names_a_folder: bool) -> tuple[list[Job], list[str]]:
    """Returns the jobs and the endings that each writes.

    It settles `options.format`, and refuses what cannot be done.
    """
    output, ending = options.output, options.output.suffix[1:]
    if not jobs:
        raise ValueError(f"Found no images in {', '.join(map(str, options.inputs))}.")
    names_a_file = ending.lower() in {*FORMAT_OF_ENDING, *CONTAINER_OF_ENDING, "npy"} and not (
        names_a_folder or output.is_dir()
    )
    if ending.lower() in OTHER_VIDEO_ENDINGS and is_video(jobs[0].source) and not (names_a_folder or output.is_dir()):
        raise ValueError(f"--output {output}: a video's name must end in one of {', '.join(CONTAINER_OF_ENDING)}.")
    if output.exists() and not output.is_dir() and not names_a_file:
        raise ValueError(f"--output {output} is a file; name a folder.")
    if not names_a_file:
        check_creatable(output, is_folder=True)
    if names_a_file:
        jobs, options.format = [_job_for_file(jobs, output, options.format)], ending
    if options.format and FORMAT_OF_ENDING.get(options.format.lower()) in ANIMATION_ENDINGS:
        is_animation = (job.fixed_ending and animation_format(job.source) for job in jobs)
        jobs = [
            job._replace(fixed_ending=options.format) if moves else job
            for job, moves in zip(jobs, is_animation, strict=True)
        ]
    options.format = options.format or "png"

    videos = sum(job.fixed_ending is not None for job in jobs)
    has_video_flags = options.start or options.duration or options.ignore_damage or options.deinterlace != "auto"
    if has_video_flags and not any(is_video(job.source) for job in jobs):
        raise ValueError("--start, --duration, --deinterlace and --ignore-damage are for videos.")
    is_lossy = options.format == "same" or FORMAT_OF_ENDING.get(options.format.lower()) in LOSSY_FORMATS
    if options.quality and not (is_lossy or videos):
        raise ValueError(f"--quality does not apply to {options.format}; add --format jpg, webp, avif or jxl.")
    if videos == len(jobs) and (options.compare or options.trajectory or options.fill_transparent or options.save_mask):
        raise ValueError(
            "--compare, --trajectory, --save-mask and --fill-transparent are for photos, not videos, animations or "
            "stacks."
        )
    sides = {"compare": options.compare, options.trajectory: options.trajectory, "mask": options.save_mask}
    sides |= dict.fromkeys(("deviation", "heat map"), options.return_uncertainty)
    endings = [options.format, *(SIDE_ENDINGS[side] for side, is_asked in sides.items() if is_asked)]
    if options.skip_existing:  # Where a folder is restored into itself, one input's result is no input.
        named = (variant for job in jobs for variant in (job, job.labelled(job.source.suffix[1:])))
        results = {real_path(path) for job in named for path in job.targets(endings) if path.name != job.source.name}
        jobs = [job for job in jobs if real_path(job.source) not in results]
    return without_clashes(jobs, endings), endings


def _job_for_file(jobs: list[Job], output: Path, image_format: str | None) -> Job:
    source, ending = jobs[0].source, output.suffix[1:].lower()
    if len(jobs) > 1:
        raise ValueError(f"--output {output} names a file, but {len(jobs)} inputs need a folder, such as {output}/.")
    if is_video(source) or is_video(output):
        if not (is_video(source) and is_video(output)):
            raise ValueError(f"--output {output} cannot hold {source}: one is a video, and the other is not.")
    elif image_format and FORMAT_OF_ENDING.get(image_format) != FORMAT_OF_ENDING.get(ending):
        raise ValueError(f"--output {output} names a file of another format than --format {image_format}.")
    return Job(source, output.with_suffix(""), jobs[0].fixed_ending and output.suffix[1:])
