"""Restores one input of `fod restore`: a photo, a video or a stack."""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import NoReturn

import numpy as np
from tqdm import tqdm

from ....engine.options import Options
from ....engine.requests import Request
from ....engine.results import composite
from ....images import Photo, read_photo, read_size, write_photo
from ....images.comparison import side_by_side
from ....images.files.discovery import array_format
from ....images.files.formats.tiff_stacks import open_tiff
from ....images.files.reader import check_pixel_count
from ....images.files.stacks import is_document
from ....images.files.writer import check_writable
from ....images.measured import is_dim_grey
from ....images.photo import Pixels
from ....utils.choices import AUTO
from ....utils.formats import SIDE_ENDINGS
from ...video.restoring import restore_frames
from ...video.sampling import sample_frames
from ...video.settings import FindHoles, VideoSettings
from .chains import Chains
from .jobs import Job
from .side_files import Trajectory, write_uncertainty
from .stacks import restore_stack
from .summary import Outcome


def restore_file(chains: Chains, job: Job, holes: FindHoles, flags: Namespace) -> Outcome:
    """Restores one input, and writes all its files."""
    if not job.fixed_ending:
        return _restore_photo(chains, job, holes, flags)
    return (_restore_stack if array_format(job.source) else _restore_video)(chains, job, holes, flags)


def _restore_video(chains: Chains, job: Job, holes: FindHoles, flags: Namespace) -> Outcome:
    if flags.return_uncertainty:
        raise ValueError("--uncertainty is for photos and stacks, not for videos or animations")
    target, (chain, choice) = job.target("same"), chains.of(lambda: sample_frames(job.source, flags.max_pixels))
    settings = VideoSettings(*(getattr(flags, item.name) for item in fields(VideoSettings)))
    restore_frames(chain, job.source, target, settings, holes)
    if target.suffix.lower() != job.source.suffix.lower() and target != flags.output:
        tqdm.write(f"{job.source} is written as {target}; -o NAME.ENDING chooses another container.", file=sys.stderr)
    return Outcome(chain, choice)


def _restore_stack(chains: Chains, job: Job, holes: FindHoles, flags: Namespace) -> Outcome:
    def refuse() -> NoReturn:
        raise ValueError(f"is a stack of images, for which {AUTO} does not choose; name a model")

    is_measured = not is_document(job.source, flags.axes) or is_dim_grey(_first_page(job, flags.max_pixels))
    chain, choice = chains.of(refuse, is_measured)
    restore_stack(chain, job, flags.axes, holes)
    return Outcome(chain, choice)


def _first_page(job: Job, max_pixels: int) -> Pixels:
    with open_tiff(job.source) as file:
        check_pixel_count(file.pages.first.imagewidth, file.pages.first.imagelength, max_pixels)
        return file.pages.first.asarray()


def _restore_photo(chains: Chains, job: Job, find_holes: FindHoles, flags: Namespace) -> Outcome:
    sizing, target = chains.sizing, job.target(flags.format)
    if sizing.max_scale > 1:
        sizing.of(read_size(job.source, flags.max_pixels))
    photo = read_photo(job.source, flags.max_pixels)
    is_opaque = flags.fill_transparent and flags.strength == 1
    check_writable(photo.made_opaque() if is_opaque else photo, target, sizing.of(photo.size))
    (chain, choice), given = chains.of(lambda: [photo], is_dim_grey(photo.pixels)), find_holes(photo)
    trajectory = Trajectory(photo) if flags.trajectory else None
    result, holes, _, unconfirmed = restored = chain.with_options(callback_on_step_end=trajectory).restore(photo, given)
    if given is None and holes is not None and not flags.fill_transparent:
        tqdm.write(f"{job.source}: found damage on {holes.mean():.2%} of it")
    if places := [[round(x * photo.size[0]), round(y * photo.size[1])] for x, y in unconfirmed]:
        tqdm.write(
            f"{job.source}: left {len(places)} wide mark(s) that may belong to the picture, around the pixels "
            f"{', '.join(map(str, places))}. To fill one, paint it white in the mask of --save-mask, and use --mask."
        )
    write_photo(result, target, flags.quality)
    if flags.save_mask and holes is not None:
        write_photo(Photo(holes * np.uint8(255)), job.target(SIDE_ENDINGS["mask"]))
    if flags.compare:
        before = composite(Request(photo, result.size, photo.pixels.dtype), None, Options()).photo
        write_photo(side_by_side([before, result]), job.target(SIDE_ENDINGS["compare"]))
    write_uncertainty(job, [restored])
    if trajectory:
        trajectory.write(job.target(SIDE_ENDINGS[flags.trajectory]))
    return Outcome(chain, choice, places)
