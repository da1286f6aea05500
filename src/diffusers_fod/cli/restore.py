"""`fod restore`."""

import os
import sys
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from tqdm.auto import tqdm

from ..diffusion.timeline import check_step_count
from ..images import Photo, read_photo, write_photo
from ..images.comparison import side_by_side, trajectory_strip, write_trajectory_gif
from ..images.inputs import from_model_range, to_holes, to_model_range
from ..images.photo import to_unit
from ..images.writer import check_writable
from ..pipeline import FoDRestorationPipeline
from . import USER_ERRORS
from .jobs import InputGuard, Job, plan_jobs
from .loading import load_pipeline, sampling_options

_TRAJECTORY_SIDE = 512
_TRAJECTORY_ENDINGS = {"strip": "trajectory.png", "gif": "trajectory.gif"}


def run(options: Namespace) -> int:
    if options.output.exists() and not options.output.is_dir():
        raise ValueError(f"--output {options.output} is a file; it must be a folder.")
    endings = [options.format, *["compare.png"] * options.compare]
    endings += [_TRAJECTORY_ENDINGS[options.trajectory]] if options.trajectory else []
    jobs = plan_jobs(options.inputs, options.output, endings)
    if not jobs:
        raise ValueError(f"Found no images in {', '.join(map(str, options.inputs))}.")
    guard = InputGuard([job.source for job in jobs] + ([options.mask] if options.mask else []), options.overwrite)
    mask = _read_mask(options)
    rank, world_size, device = _place_among_processes()
    pipeline = load_pipeline(options.model, options, device)
    if mask is None and pipeline.config.mask_fill is not None:
        warnings.warn(f"{options.model} fills holes. With no --mask it fills only flat grey ones.", stacklevel=1)
    if options.steps:
        check_step_count(options.steps, len(pipeline.scheduler))

    restored = skipped = failed = 0
    for job in tqdm(jobs[rank::world_size], unit="image", disable=rank > 0 or len(jobs) == 1):
        targets = [job.target(ending) for ending in endings]
        if options.skip_existing and all(path.is_file() and not guard.is_input(path) for path in targets):
            skipped += 1
            continue
        try:
            for path in targets:
                guard.check(path)
            _restore(pipeline, job, mask, options)
            restored += 1
        except (*USER_ERRORS, MemoryError, torch.OutOfMemoryError) as error:
            failed += 1
            tqdm.write(f"fod: error: {job.source}: {str(error).removeprefix(f'{job.source}: ')}", file=sys.stderr)
    print(f"{restored} restored, {skipped} skipped, {failed} failed; output in {options.output}")
    if world_size > 1:
        from accelerate import PartialState

        PartialState().wait_for_everyone()  # A launcher kills the other processes as soon as one reports a failure.
        PartialState().destroy_process_group()
    return 1 if failed else 0


def _place_among_processes() -> tuple[int, int, torch.device | None]:
    if all(int(os.environ.get(name, 1)) == 1 for name in ("WORLD_SIZE", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")):
        return 0, 1, None
    from datetime import timedelta

    from accelerate import PartialState

    # The processes meet again only at the end, which one of them may reach hours before the others.
    state = PartialState(cpu=not torch.accelerator.is_available(), timeout=timedelta(days=7))
    state.wait_for_everyone()  # All have listed the inputs before any writes an output.
    return state.process_index, state.num_processes, state.device


def _read_mask(options: Namespace) -> Photo | None:
    if options.mask is None:
        if options.invert_mask:
            raise ValueError("--invert-mask needs --mask.")
        return None
    holes = to_holes(read_photo(options.mask, int(options.max_megapixels * 1e6))) ^ options.invert_mask
    return Photo(holes.astype(np.uint8) * 255)


def _restore(pipeline: FoDRestorationPipeline, job: Job, mask: Photo | None, options: Namespace) -> None:
    photo = read_photo(job.source, int(options.max_megapixels * 1e6))
    check_writable(photo, job.target(options.format))
    states: list[Photo] = []
    estimates: list[Photo] = []

    def record(pipe: Any, index: int, timestep: torch.Tensor, tensors: dict[str, torch.Tensor]) -> None:
        states.append(_thumbnail(tensors["latents"]))
        estimates.append(_thumbnail(tensors["pred_original_sample"]))

    (result,) = pipeline(
        photo,
        mask,
        generator=torch.Generator().manual_seed(options.seed),
        output_type="photo",
        callback_on_step_end=record if options.trajectory else None,
        **sampling_options(options),
    ).images
    if options.compare:
        write_photo(side_by_side([photo, result]), job.target("compare.png"))
    if options.trajectory:
        # A callback sees the state after each step; the pictures show the one that each estimate was made from.
        states = [_thumbnail(to_model_range(to_unit(photo.pixels))[None]), *states[:-1]]
        path = job.target(_TRAJECTORY_ENDINGS[options.trajectory])
        if options.trajectory == "gif":
            write_trajectory_gif(states, estimates, path)
        else:
            write_photo(trajectory_strip(states, estimates), path)
    write_photo(result, job.target(options.format))


def _thumbnail(batch: torch.Tensor) -> Photo:
    shrink = max(batch.shape[2:]) / _TRAJECTORY_SIDE
    if shrink > 1:
        batch = F.interpolate(batch, [max(round(side / shrink), 1) for side in batch.shape[2:]], mode="area")
    return Photo(from_model_range(batch[0].nan_to_num())).astype(np.uint8)
