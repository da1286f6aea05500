"""Animated GIF, WebP and PNG, through Pillow."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from tqdm.auto import tqdm

from ..engine.chain import Chain
from ..images.photo import ImageError, Photo
from ..images.reader import check_pixel_count, photo_from_pil
from ..utils.atomic import atomic
from ..utils.errors import cause_of
from ..utils.formats import ANIMATION_ENDINGS, FORMAT_OF_ENDING
from .settings import FindHoles
from .steadiness import FrameRestorer


def restore_animation(
    chain: Chain, source: Path, target: Path, quality: int | None, holes: FindHoles, progress: bool
) -> int:
    """Pillow holds every frame until it writes, so the limit on pixels is for all of them together."""
    image_format = FORMAT_OF_ENDING.get(target.suffix[1:].lower())
    if image_format not in ANIMATION_ENDINGS:
        raise ValueError(f"is an animation, which {target} cannot hold; write GIF, WebP or PNG")
    with Image.open(source, formats=tuple(ANIMATION_ENDINGS)) as image:
        count, (width, height) = getattr(image, "n_frames", 1), chain.sizing.of(image.size)
        try:
            check_pixel_count(width, height * count, chain.sizing.max_pixels)
        except ImageError as error:
            raise ValueError(f"its {count} frames count as one image: {error}") from error
        options, restore, frames, durations = _looping(image, image_format), None, list[Any](), list[float]()
        for photo, duration in tqdm(
            _frames(image), source.name, count, False, unit="frame", disable=not progress or None
        ):
            restore = restore or FrameRestorer(chain, holes(photo), chain.sizing.of(photo.size))
            result = restore(photo, sum(durations) / 1000)
            frames.append(Photo(result.pixels, result.alpha).to_pil())
            durations.append(duration)
    is_opaque = all(frame.getextrema()[3][0] == 255 for frame in frames)
    frames = [frame.convert("RGB") for frame in frames] if is_opaque else frames
    if image_format == "GIF":
        options |= {"disposal": 1 if is_opaque else 2}  # Or a frame would show through the next.
        if any(frame.mode == "RGBA" and any(frame.getchannel("A").histogram()[1:255]) for frame in frames):
            warnings.warn(f"{target}: GIF's transparency is on or off, so soft edges become hard.", stacklevel=2)
        frames = [_with_palette(frame) for frame in frames]
    else:
        options |= result.metadata() | ({"quality": quality} if quality else {"lossless": True})
    if lost := [name for name in ("icc_profile", "exif", "xmp") if image_format == "GIF" and getattr(result, name)]:
        warnings.warn(f"{target}: GIF is written without its {', '.join(lost)}.", stacklevel=2)
    with atomic(target) as partial:
        frames[0].save(partial, image_format, save_all=True, append_images=frames[1:], duration=durations, **options)
    return len(frames)


def _frames(image: Image.Image) -> Iterator[tuple[Photo, float]]:
    """Each as it is shown, with its milliseconds. A PNG may begin with a still that is not part of the animation."""
    for index in range(int(bool(image.info.get("default_image"))), getattr(image, "n_frames", 1)):
        try:
            image.seek(index)
            frame = image.convert("RGBA")
        except (OSError, EOFError, SyntaxError, IndexError) as error:
            raise ValueError(f"is damaged at frame {index + 1}: {cause_of(error)}") from error
        yield photo_from_pil(frame), image.info.get("duration", 0)


def _looping(image: Image.Image, image_format: str | None) -> dict[str, Any]:
    """A GIF counts its repeats, and has no count if it plays once. The others count their plays. 0 is for ever."""
    loop = image.info.get("loop")
    plays = 1 if loop is None else loop + (image.format == "GIF" and loop > 0)
    if image_format != "GIF":
        return {"loop": plays}
    return {} if plays == 1 else {"loop": max(plays - 1, 0)}


def _with_palette(frame: Image.Image) -> Image.Image:
    """Pillow's own way with transparency picks far coarser colours."""
    indexed = frame.convert("RGB").quantize(255)
    if frame.mode == "RGBA":
        indexed.putpalette((indexed.getpalette() or []) + [0] * (768 - len(indexed.getpalette() or [])))
        indexed.paste(255, mask=Image.fromarray(np.asarray(frame)[..., 3] < 128))
        indexed.info["transparency"] = 255
    return indexed
