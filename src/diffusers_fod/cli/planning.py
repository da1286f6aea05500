"""Checks the flags of `fod restore` against its inputs, before any model loads."""

import warnings
from argparse import Namespace
from pathlib import Path

from ..images.discovery import is_video
from ..utils.options import CONTAINER_OF_ENDING, FORMAT_OF_ENDING, LOSSY_FORMATS, SIDE_ENDINGS
from .jobs import Job, earlier_results, without_clashes


def plan_run(jobs: list[Job], options: Namespace, names_a_folder: bool) -> tuple[list[Job], list[str]]:
    """The jobs and the endings that each writes. Settles `options.format`, and refuses what cannot be done."""
    output, ending = options.output, options.output.suffix[1:]
    if not jobs:
        raise ValueError(f"Found no images in {', '.join(map(str, options.inputs))}.")
    names_a_file = ending.lower() in FORMAT_OF_ENDING | CONTAINER_OF_ENDING and not (names_a_folder or output.is_dir())
    if output.exists() and not output.is_dir() and not (names_a_file and (options.overwrite or options.skip_existing)):
        raise ValueError(f"--output {output} is a file; name a folder" + ", or add --overwrite." * names_a_file)
    if names_a_file:
        jobs, options.format = [_job_for_file(jobs, output, options.format)], ending
    options.format = options.format or "png"

    if results := earlier_results(jobs, options.format):
        result, source = next(iter(results.items()))
        doubt = f"{len(results)} of the inputs may be earlier results, as {result} may be that of {source}"
        if not options.skip_existing:
            raise ValueError(f"{doubt}. Choose another output folder, or add --skip-existing to take them as such.")
        warnings.warn(f"{doubt}. They are taken as such.", stacklevel=1)
        jobs = [job for job in jobs if job.source not in results]

    videos = sum(is_video(job.source) for job in jobs)
    is_lossy = options.format == "same" or FORMAT_OF_ENDING.get(options.format.lower()) in LOSSY_FORMATS
    if options.quality and not (is_lossy or videos):
        raise ValueError(f"--quality does not apply to {options.format}; add --format jpg, webp, avif or jxl.")
    if videos == len(jobs) and (options.compare or options.trajectory or options.fill_transparent):
        raise ValueError("--compare, --trajectory and --fill-transparent are for photos, not videos.")
    sides = ["compare"] * options.compare + [options.trajectory] * bool(options.trajectory)
    endings = [options.format, *(SIDE_ENDINGS[side] for side in sides)]
    return without_clashes(jobs, endings), endings


def _job_for_file(jobs: list[Job], output: Path, image_format: str | None) -> Job:
    source, ending = jobs[0].source, output.suffix[1:].lower()
    if len(jobs) > 1:
        raise ValueError(f"--output {output} names a file, but {len(jobs)} inputs need a folder, such as {output}/.")
    if is_video(source) or is_video(output):
        if output.suffix != source.suffix:
            raise ValueError(
                f"--output {output} cannot hold {source}: a video keeps its container, and a photo is none."
            )
    elif image_format and FORMAT_OF_ENDING.get(image_format) != FORMAT_OF_ENDING[ending]:
        raise ValueError(f"--output {output} names a file of another format than --format {image_format}.")
    return Job(source, output.with_suffix(""))
