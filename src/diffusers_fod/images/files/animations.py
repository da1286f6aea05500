"""Animated GIF, WebP and PNG as photos, with the colours, depth, orientation and metadata that a still would have."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...utils.errors import cause_of
from ...utils.files import atomic
from ...utils.formats import ANIMATION_ENDINGS
from ..photo import ImageError, Photo
from .formats import apng, jpeg
from .reader import check_pixel_count, photo_from_pil, read_photo
from .writer import check_writable, fitted

_MOST_PLAYS, _GIF_TICK = 65_535, 10


@dataclass
class Animation:
    """Frames of one size and kind. `durations` are in milliseconds, and `plays` is 0 for ever."""

    frames: Sequence[Photo]
    durations: Sequence[float]
    plays: int


def read_animation(path: Path, max_pixels: int) -> Animation:
    """Reads an animation. `max_pixels` is for all its frames together."""
    with Image.open(path, formats=tuple(ANIMATION_ENDINGS)) as image:
        check_frames(getattr(image, "n_frames", 1), image.size, max_pixels)
        # A GIF counts its repeats, and has no count if it plays once.
        loop = image.info.get("loop")
        plays = 1 if loop is None else loop + 1 if image.format == "GIF" and loop else loop
        try:
            timed = list(
                apng.decode_frames(path.read_bytes(), read_photo) if image.format == "PNG" else _pillow_frames(image)
            )
        except Exception as error:  # Decoders fail in many ways.
            raise ImageError(f"is damaged: {cause_of(error).removeprefix('image data: ')}") from error
        is_grey = image.mode in ("1", "L", "LA", "I;16") and all(not np.ptp(item.pixels, 2).any() for item, _ in timed)
    is_opaque = all(frame.is_opaque for frame, _ in timed)
    frames = [
        replace(timed[0][0], pixels=item.pixels[..., : 1 if is_grey else 3], alpha=None if is_opaque else item.alpha)
        for item, _ in timed
    ]
    return Animation(frames, [duration for _, duration in timed], plays)


def check_frames(count: int, size: tuple[int, int], max_pixels: int) -> None:
    try:
        check_pixel_count(size[0], size[1] * count, max_pixels)
    except ImageError as error:
        raise ImageError(f"its {count} frames count as one image: {error}") from error


def _pillow_frames(image: Image.Image) -> Iterator[tuple[Photo, float]]:
    for index in range(getattr(image, "n_frames", 1)):
        image.seek(index)
        yield photo_from_pil(image.convert("RGBA")), image.info.get("duration", 0)


def write_animation(animation: Animation, path: Path, quality: int | None) -> None:
    image_format = check_writable(animation.frames[0], path)
    first = fitted(animation.frames[0], image_format, path)
    plays = animation.plays if animation.plays <= _MOST_PLAYS else 0
    with atomic(path) as partial:
        if image_format == "PNG":
            return apng.encode_frames(animation.frames, animation.durations, animation.plays, partial)
        images = [Photo(frame.pixels, frame.alpha).to_pil() for frame in animation.frames]
        durations = _rounded(animation.durations, _GIF_TICK if image_format == "GIF" else 1)
        options: dict[str, Any] = {"loop": plays, "exact": True, **first.metadata()}
        options |= {"quality": quality} if quality else {"lossless": True}
        if image_format == "GIF":
            _warn_of_gif(animation, durations, path)
            images = [_with_palette(image) for image in images]
            # Without disposal, a frame would show through the next.
            options = {"disposal": 1 if first.alpha is None else 2, "comment": jpeg.comment(first)}
            options |= {} if plays == 1 else {"loop": max(plays - 1, 0)}
        images[0].save(partial, image_format, save_all=True, append_images=images[1:], duration=durations, **options)


def _rounded(durations: Sequence[float], tick: int) -> list[int]:
    """Rounds the frames' durations so that the total length stays."""
    ends = [tick * round(end / tick) for end in itertools.accumulate(durations, initial=0)]
    return [end - start for start, end in itertools.pairwise(ends)]


def _warn_of_gif(animation: Animation, durations: Sequence[int], path: Path) -> None:
    if any(frame.alpha is not None and (frame.alpha % 255).any() for frame in animation.frames):
        warnings.warn(f"{path}: GIF's transparency is on or off, so soft edges become hard.", stacklevel=2)
    if any(new < 2 * _GIF_TICK and new != old for new, old in zip(durations, animation.durations, strict=True)):
        warnings.warn(
            f"{path}: browsers play a GIF of over 50 frames a second too slowly; WebP has no such limit.", stacklevel=2
        )


def _with_palette(frame: Image.Image) -> Image.Image:
    """Reduces a frame to GIF's 256 colours. With transparency, Pillow's own way picks far coarser ones."""
    if not frame.has_transparency_data:
        return frame.convert("RGB").quantize(256)
    indexed = frame.convert("RGB").quantize(255)
    indexed.putpalette((indexed.getpalette() or []) + [0] * (768 - len(indexed.getpalette() or [])))
    indexed.paste(255, mask=Image.fromarray(np.asarray(frame)[..., -1] < 128))
    indexed.info["transparency"] = 255
    return indexed
