"""Pairs whose two images differ in size."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from PIL import Image

from ..images import ImageError, Photo, read_photo, read_size
from ..images.photo import Pixels, from_unit, to_unit
from ..utils.options import SIZE_MISMATCHES, check_choice
from .pairing import Pair, PairingError, report

Size = tuple[int, int]


def resize(values: Pixels, size: Size, resample: Image.Resampling = Image.Resampling.BICUBIC) -> Pixels:
    """Resizes float32 (H, W, C) values to (width, height), with no rounding to 8 bits."""
    planes = (
        Image.fromarray(np.ascontiguousarray(plane)).resize(size, resample) for plane in np.moveaxis(values, 2, 0)
    )
    return np.stack([np.asarray(plane) for plane in planes], axis=2)


def resize_samples(pixels: Pixels, size: Size) -> Pixels:
    """`resize` for samples of any depth, which they keep."""
    return from_unit(resize(to_unit(pixels), size), pixels.dtype)


def _mismatch(pair: Pair, degraded: Size, clean: Size, size_mismatch: str) -> str | None:
    if degraded == clean or size_mismatch == "center_crop":
        return None
    sizes = "{} is {}×{} but its clean image is {}×{}".format(pair.name, *degraded, *clean)
    if size_mismatch == "error":
        return f"{sizes}; choose center_crop or upscale as the size mismatch option"
    scale = clean[0] / degraded[0]
    is_scaled_copy = scale >= 1 and abs(degraded[1] * scale - clean[1]) <= scale * (1 + degraded[1] / degraded[0])
    return None if is_scaled_copy else f"{sizes}; upscaling needs a smaller image of the same shape"


def check_sizes(pairs: Iterable[Pair], size_mismatch: str = "error") -> None:
    """Reads every header, and raises `PairingError` naming the unreadable files and the pairs of unequal size."""
    check_choice("size_mismatch", size_mismatch, SIZE_MISMATCHES)
    problems = []
    for pair in pairs:
        try:
            clean = read_size(pair.clean)
            if pair.degraded and (problem := _mismatch(pair, read_size(pair.degraded), clean, size_mismatch)):
                problems.append(problem)
        except ImageError as error:
            problems.append(f"{pair.name}: {error}" if isinstance(pair.clean, bytes) else str(error))
    report(problems, "Some images cannot be used:")


def load_pair(pair: Pair, size_mismatch: str = "error") -> tuple[Photo, Photo]:
    """The degraded and the clean photo at one size, without alpha. With no degraded image, the clean one twice."""
    clean = replace(read_photo(pair.clean), alpha=None)
    if pair.degraded is None:
        return clean, clean
    degraded = replace(read_photo(pair.degraded), alpha=None)
    if problem := _mismatch(pair, degraded.size, clean.size, size_mismatch):
        raise PairingError(problem)
    if degraded.size == clean.size:
        return degraded, clean
    if size_mismatch == "upscale":
        return replace(degraded, pixels=resize_samples(degraded.pixels, clean.size)), clean
    width, height = map(min, degraded.size, clean.size)
    return centre_crop(degraded, (width, height)), centre_crop(clean, (width, height))


def centre_crop(photo: Photo, size: Size) -> Photo:
    left, top = ((whole - part) // 2 for whole, part in zip(photo.size, size, strict=True))
    return Photo(photo.pixels[top : top + size[1], left : left + size[0]])
