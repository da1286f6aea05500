"""`fod restore`."""

import os
import sys
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tqdm.auto import tqdm

from ..images import read_photo, write_photo
from ..images.comparison import side_by_side
from ..images.discovery import is_video, warn_of_passed_over
from ..images.writer import check_writable
from ..inference.chain import restore_in_order
from ..utils.options import DEFAULT_MODEL, SIDE_ENDINGS
from . import USER_ERRORS
from .inputs import gather_inputs
from .jobs import InputGuard, Job, plain_jobs
from .masks import Masks
from .planning import plan_run
from .processes import place_among_processes, wait_for_the_others
from .trajectory import Trajectory


def run(options: Namespace) -> int:
    names_a_folder = str(options.output).endswith(("/", os.sep))
    options.output = Path(options.output).expanduser()
    masks = Masks(options)
    inputs = gather_inputs(options.inputs, options.output, options.mask)
    warn_of_passed_over(inputs.passed_over)
    for message in inputs.failures:
        print(f"fod: error: {message}", file=sys.stderr)
    among_the_photos = set(masks.files) if options.mask and options.mask.is_dir() else set()
    found = {path: place for path, place in inputs.files.items() if path not in among_the_photos}
    jobs, endings = plan_run(plain_jobs(found, options.output), options, names_a_folder)
    guard = InputGuard([job.source for job in jobs] + masks.files, options.overwrite)
    rank, world_size, device = place_among_processes()
    from .loading import load_pipelines  # After the checks, since importing diffusers takes seconds.

    names = options.model or [DEFAULT_MODEL]
    pipelines = load_pipelines(names, options, device)
    for name, pipeline in zip(names, pipelines, strict=True):
        if not masks.is_given and pipeline.config.mask_fill is not None:
            warnings.warn(f"{name} fills holes. With no --mask it fills only flat grey ones.", stacklevel=1)

    restored, skipped, failed = 0, 0, len(inputs.failures) * (rank == 0)
    for job in tqdm(jobs[rank::world_size], unit="file", disable=rank > 0 or len(jobs) == 1):
        targets = job.targets(endings)
        if options.skip_existing and all(path.is_file() and not guard.is_input(path) for path in targets):
            skipped += 1
            continue
        try:
            for path in targets:
                guard.check(path)
            holes = partial(masks.holes, source=job.source, subfolder=found[job.source])
            (_restore_video if is_video(job.source) else _restore_photo)(pipelines, job, holes, options)
            restored += 1
        except (*USER_ERRORS, MemoryError, torch.OutOfMemoryError) as error:
            failed += 1
            tqdm.write(f"fod: error: {job.source}: {str(error).removeprefix(f'{job.source}: ')}", file=sys.stderr)
    passed_over = f", {len(inputs.passed_over)} passed over" if inputs.passed_over else ""
    print(f"{restored} restored, {skipped} skipped, {failed} failed{passed_over}; output in {options.output}")
    if world_size > 1:
        wait_for_the_others()
    return 1 if failed else 0


def _run_options(options: Namespace) -> dict[str, Any]:
    from .loading import sampling_options

    return {"seed": options.seed, "strength": options.strength, **sampling_options(options)}


def _restore_video(pipelines: list[Any], job: Job, holes: Any, options: Namespace) -> None:
    from ..video import restore_video

    target = job.target("same")
    restore_video(pipelines, job.source, target, holes=holes, quality=options.quality, **_run_options(options))


def _restore_photo(pipelines: list[Any], job: Job, holes: Any, options: Namespace) -> None:
    photo, target = read_photo(job.source, int(options.max_megapixels * 1e6)), job.target(options.format)
    check_writable(photo.made_opaque() if options.fill_transparent and options.strength == 1 else photo, target)
    trajectory = Trajectory(photo) if options.trajectory else None
    result = restore_in_order(
        pipelines,
        photo,
        holes(photo),
        fills_transparency=options.fill_transparent,
        callback_on_step_end=trajectory,
        **_run_options(options),
    )
    if options.compare:
        write_photo(side_by_side([photo, result]), job.target(SIDE_ENDINGS["compare"]))
    if trajectory:
        trajectory.write(job.target(SIDE_ENDINGS[options.trajectory]))
    write_photo(result, target, options.quality)
