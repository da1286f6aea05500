"""Restores an animated GIF, WebP or PNG."""

import itertools
from dataclasses import replace
from pathlib import Path

from tqdm.auto import tqdm

from ...engine.chain import Chain
from ...images.files.animations import check_frames, read_animation, write_animation
from ...images.files.writer import check_writable
from ...images.photo import Photo
from ...utils.formats import ANIMATION_ENDINGS, FORMAT_OF_ENDING
from .settings import FindHoles
from .steadiness import FrameRestorer


def restore_animation(
    chain: Chain, source: Path, target: Path, quality: int | None, holes: FindHoles, progress: bool
) -> int:
    """Restores an animation, and returns its number of frames. The limit on pixels is for all frames together."""
    if FORMAT_OF_ENDING.get(target.suffix[1:].lower()) not in ANIMATION_ENDINGS:
        raise ValueError(f"is an animation, which {target} cannot hold; write GIF, WebP or PNG")
    animation = read_animation(source, chain.options.max_pixels)
    first, count = animation.frames[0], len(animation.frames)
    size = chain.sizing.of(first.size)
    check_frames(count, size, chain.options.max_pixels)
    check_writable(first, target, size)
    restore, frames = FrameRestorer(chain, first, holes(first), size), list[Photo]()
    starts = (start / 1000 for start in itertools.accumulate(animation.durations, initial=0))
    shown = tqdm(animation.frames, source.name, leave=False, unit="frame", disable=not progress or None)
    for batch in restore.batches(shown):
        frames += [frame.photo for frame in restore(batch, list(itertools.islice(starts, len(batch))))]
    write_animation(replace(animation, frames=frames), target, quality)
    return count
