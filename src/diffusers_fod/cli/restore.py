"""`fod restore`."""

import os
import sys
import warnings
from argparse import Namespace
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..engine.chain import restore_in_order, total_scale
from ..engine.requests import Sizing
from ..images import Photo, read_photo, read_size, write_photo
from ..images.comparison import side_by_side
from ..images.discovery import array_format, warn_of_passed_over
from ..images.inputs import as_picture
from ..images.writer import check_writable
from ..inference.memory import keep_freed_memory
from ..utils.errors import cause_of
from ..utils.ledger import Ledger
from ..utils.options import DEFAULT_MODEL, ENLARGING_MODEL, SIDE_ENDINGS
from . import USER_ERRORS, loading
from .inputs import gather_inputs
from .jobs import Job, plain_jobs
from .masks import Masks
from .outputs import Outputs
from .planning import plan_run
from .processes import place_among_processes, wait_for_the_others
from .stacks import restore_stack
from .trajectory import Trajectory


def run(options: Namespace) -> int:
    with closing(Ledger()) as ledger:
        return _run(options, ledger)


def _run(options: Namespace, ledger: Ledger) -> int:
    names_a_folder = str(options.output).endswith(("/", os.sep))
    options.output = Path(options.output).expanduser()
    masks = Masks(options)
    inputs = gather_inputs(options.inputs, options.output, options.mask)
    warn_of_passed_over(inputs.passed_over)
    for message in inputs.failures:
        print(f"fod: error: {message}", file=sys.stderr)
    among_the_photos = set(masks.files) if options.mask and options.mask.is_dir() else set()
    found = {path: place for path, place in inputs.files.items() if path not in among_the_photos}
    is_measured = any(array_format(path) for path in found) and loading.is_for_measured_data(options.model or ())
    jobs, endings = plan_run(plain_jobs(found, options.output, is_measured), options, names_a_folder)
    files, folders = [*(job.source for job in jobs), *masks.inputs], {path.parent for path in masks.inputs}
    outputs = Outputs(jobs, endings, files, inputs.folders | folders, options, ledger)
    rank, world_size, device = place_among_processes()
    pipelines = _load_models(options, device, masks.is_given)
    keep_freed_memory(16)  # Above a tile's tensors, and below a band's.

    restored, replaced, failed = 0, 0, len(inputs.failures) * (rank == 0)
    for job in tqdm(outputs.jobs[rank::world_size], unit="file", disable=rank > 0 or len(jobs) == 1 or None):
        try:
            in_the_way = outputs.prepare(job)
            holes = partial(masks.holes, source=job.source, subfolder=found[job.source])
            restore = _restore_stack if array_format(job.source) else _restore_video
            (restore if job.fixed_ending else _restore_photo)(pipelines, job, holes, options)
            outputs.note(job)
            restored, replaced = restored + 1, replaced + in_the_way
        except (*USER_ERRORS, MemoryError, RuntimeError) as error:
            failed += 1
            cause = str(error) if isinstance(error, USER_ERRORS) else cause_of(error)
            tqdm.write(f"fod: error: {job.source}: {cause.removeprefix(f'{job.source}: ')}", file=sys.stderr)
    rare = {"passed over": len(inputs.passed_over), "replaced": replaced}
    counts = "".join(f", {count} {name}" for name, count in rare.items() if count)
    skipped = outputs.skipped * (rank == 0)
    print(f"{restored} restored, {skipped} skipped, {failed} failed{counts}; output in {options.output}")
    if world_size > 1:
        wait_for_the_others()
    return 1 if failed else 0


def _load_models(options: Namespace, device: Any, has_mask: bool) -> list[Any]:
    enlarges = (options.scale, options.width, options.height) != (None, None, None)
    names = options.model or [ENLARGING_MODEL if enlarges else DEFAULT_MODEL]
    pipelines = loading.load_pipelines(names, options, device)
    for name, pipeline in zip(names, pipelines, strict=True):
        if not has_mask and pipeline.config.mask_fill is not None:
            warnings.warn(f"{name} fills holes. With no --mask it fills only flat grey ones.", stacklevel=1)
    if enlarges and total_scale(pipelines) == 1:
        pipelines += loading.load_pipelines([ENLARGING_MODEL], options, device)
    Sizing(total_scale(pipelines), **_size_options(options))
    return pipelines


def _size_options(options: Namespace) -> dict[str, Any]:
    sizes = {name: getattr(options, name) for name in ("scale", "width", "height")}
    return sizes | {"max_pixels": int(options.max_megapixels * 1e6)}


def _run_options(options: Namespace) -> dict[str, Any]:
    return (
        {"seed": options.seed, "strength": options.strength}
        | loading.sampling_options(options)
        | _size_options(options)
    )


def _restore_video(pipelines: list[Any], job: Job, holes: Any, options: Namespace) -> None:
    from ..video import restore_video

    target = job.target("same")
    own = {name: getattr(options, name) for name in ("quality", "start", "duration", "deinterlace", "ignore_damage")}
    restore_video(pipelines, job.source, target, holes=holes, **own, **_run_options(options))
    if target.suffix.lower() != job.source.suffix.lower() and target != options.output:
        tqdm.write(f"{job.source} is written as {target}; -o NAME.ENDING chooses another container.", file=sys.stderr)


def _restore_stack(pipelines: list[Any], job: Job, holes: Any, options: Namespace) -> None:
    def restore(plane: Photo) -> Photo:
        return restore_in_order(pipelines, plane, holes(plane), **_run_options(options))

    restore_stack(
        pipelines[0], job.source, job.target("same"), options.axes, int(options.max_megapixels * 1e6), restore
    )


def _restore_photo(pipelines: list[Any], job: Job, holes: Any, options: Namespace) -> None:
    sizing, target = Sizing(total_scale(pipelines), **_size_options(options)), job.target(options.format)
    if sizing.most > 1:
        sizing.of(read_size(job.source, sizing.max_pixels))
    photo = read_photo(job.source, sizing.max_pixels)
    is_opaque = options.fill_transparent and options.strength == 1
    check_writable(photo.made_opaque() if is_opaque else photo, target, sizing.of(photo.size))
    trajectory = Trajectory(photo) if options.trajectory else None
    result = restore_in_order(
        pipelines,
        photo,
        holes(photo),
        fills_transparency=options.fill_transparent,
        callback_on_step_end=trajectory,
        **_run_options(options),
    )
    write_photo(as_picture(result), target, options.quality)
    if options.compare:
        before = restore_in_order(pipelines, photo, strength=0, **_size_options(options))
        write_photo(side_by_side([before, result]), job.target(SIDE_ENDINGS["compare"]))
    if trajectory:
        trajectory.write(job.target(SIDE_ENDINGS[options.trajectory]))
