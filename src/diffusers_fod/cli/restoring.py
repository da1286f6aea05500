"""Restores one input of `fod restore`: a photo, a video or a stack."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from tqdm import tqdm

from ..auto import Lineup
from ..engine.chain import restore_in_order
from ..images import Photo, read_photo, read_size, write_photo
from ..images.comparison import side_by_side
from ..images.discovery import array_format
from ..images.inputs import as_picture
from ..images.photo import Pixels
from ..images.writer import check_writable
from ..utils.options import AUTO, SIDE_ENDINGS
from . import loading
from .jobs import Job
from .lineups import Lineups, size_options
from .stacks import restore_stack
from .trajectory import Trajectory

Holes = Callable[[Photo], Pixels | None]


def restore_file(lineups: Lineups, job: Job, holes: Holes, options: Namespace) -> Lineup:
    """Returns the models that it used."""
    moving = _restore_stack if array_format(job.source) else _restore_video
    return (moving if job.fixed_ending else _restore_photo)(lineups, job, holes, options)


def _run_options(lineup: Lineup, options: Namespace) -> dict[str, Any]:
    own = {"seed": options.seed, "strength": options.strength, "exposure": options.exposure}
    own["own_options"] = lineup.own_options(options.sensitivity)
    return own | loading.sampling_options(options) | size_options(options)


def _restore_video(lineups: Lineups, job: Job, holes: Holes, options: Namespace) -> Lineup:
    from ..video import restore_video
    from ..video.sampling import sample_frames

    target, lineup = job.target("same"), lineups.of(lambda: sample_frames(job.source, lineups.sizing.max_pixels))
    own = {name: getattr(options, name) for name in ("quality", "start", "duration", "deinterlace", "ignore_damage")}
    restore_video(lineup.pipelines, job.source, target, holes=holes, **own, **_run_options(lineup, options))
    if target.suffix.lower() != job.source.suffix.lower() and target != options.output:
        tqdm.write(f"{job.source} is written as {target}; -o NAME.ENDING chooses another container.", file=sys.stderr)
    return lineup


def _restore_stack(lineups: Lineups, job: Job, holes: Holes, options: Namespace) -> Lineup:
    def refuse() -> NoReturn:
        raise ValueError(f"is a stack of images, for which {AUTO} does not choose; name a model")

    def restore(plane: Photo) -> Photo:
        return restore_in_order(lineup.pipelines, plane, holes(plane), **_run_options(lineup, options))

    lineup = lineups.of(refuse)
    restore_stack(lineup.pipelines[0], job.source, job.target("same"), options.axes, lineups.sizing.max_pixels, restore)
    return lineup


def _restore_photo(lineups: Lineups, job: Job, find_holes: Holes, options: Namespace) -> Lineup:
    sizing, target = lineups.sizing, job.target(options.format)
    if sizing.most > 1:
        sizing.of(read_size(job.source, sizing.max_pixels))
    photo = read_photo(job.source, sizing.max_pixels)
    is_opaque = options.fill_transparent and options.strength == 1
    check_writable(photo.made_opaque() if is_opaque else photo, target, sizing.of(photo.size))
    lineup, holes = lineups.of(lambda: [photo]), find_holes(photo)
    if holes is None and lineup.finder:
        holes = lineup.finder.find_damage(photo, options.sensitivity)
        tqdm.write(f"{job.source}: found damage on {holes.mean():.2%} of it")
    trajectory = Trajectory(photo) if options.trajectory else None
    result = restore_in_order(
        lineup.pipelines,
        photo,
        holes,
        fills_transparency=options.fill_transparent,
        callback_on_step_end=trajectory,
        **_run_options(lineup, options),
    )
    write_photo(as_picture(result), target, options.quality)
    if options.save_mask and holes is not None:
        write_photo(Photo(holes * np.uint8(255)), job.target(SIDE_ENDINGS["mask"]))
    if options.compare:
        before = restore_in_order(lineup.pipelines, photo, strength=0, **size_options(options))
        write_photo(side_by_side([before, result]), job.target(SIDE_ENDINGS["compare"]))
    if trajectory:
        trajectory.write(job.target(SIDE_ENDINGS[options.trajectory]))
    return lineup
