"""Changes a picture's size."""

import math

import numpy as np
from PIL import Image

from .photo import Pixels, bands, from_unit, to_unit

Size = tuple[int, int]
BICUBIC_REACH = 2


def resize(
    values: Pixels,
    size: Size,
    resample: Image.Resampling = Image.Resampling.BICUBIC,
    box: tuple[float, float, float, float] | None = None,
) -> Pixels:
    """Resizes float32 (H, W, C) values, or their `box`, to (width, height), with no rounding to 8 bits."""
    planes = (Image.fromarray(np.ascontiguousarray(plane)) for plane in np.moveaxis(values, 2, 0))
    return np.moveaxis(np.stack([np.asarray(plane.resize(size, resample, box)) for plane in planes]), 0, 2)


def resize_pixels(pixels: Pixels, size: Size, clip: bool = True) -> Pixels:
    """Resizes an image of any bit depth, which it keeps."""
    return from_unit(resize(to_unit(pixels), size), pixels.dtype, clip)


def rows_needed(rows: slice, height: int, new_height: int) -> slice:
    """Returns the rows of a picture that `rows` of its resized copy are made from."""
    step = height / new_height
    reach = BICUBIC_REACH * max(step, 1)
    return slice(max(math.floor(rows.start * step - reach), 0), min(math.ceil(rows.stop * step + reach), height))


def resized_rows(needed: Pixels, rows: slice, height: int, size: Size) -> Pixels:
    """Returns `rows` of a picture of `height` rows once it is resized, from its float `rows_needed` alone."""
    step, first = height / size[1], rows_needed(rows, height, size[1]).start
    box = 0, rows.start * step - first, needed.shape[1], min(rows.stop * step - first, len(needed))
    return resize(needed, (size[0], rows.stop - rows.start), box=box)


def rows_at(pixels: Pixels, rows: slice, size: Size, clip: bool = True) -> Pixels:
    """Returns `rows` of `pixels` at `size`, as new floats."""
    if size == pixels.shape[1::-1]:
        return to_unit(pixels[rows])
    needed = to_unit(pixels[rows_needed(rows, len(pixels), size[1])])
    return from_unit(resized_rows(needed, rows, len(pixels), size), np.float32, clip)


def nearest_rows(mask: Pixels, rows: slice, size: Size) -> Pixels:
    """Returns `rows` of `mask` at `size`, each pixel taken from the one that it lies in."""
    if size == mask.shape[1::-1]:
        return mask[rows]
    down = ((np.arange(rows.start, rows.stop) + 0.5) * len(mask) / size[1]).astype(int)
    return mask[down][:, ((np.arange(size[0]) + 0.5) * mask.shape[1] / size[0]).astype(int)]


def reduced(pixels: Pixels, factor: int) -> Pixels:
    """Shrinks by averaging squares of `factor` pixels a side, or what there is of one at an edge. Returns floats."""
    if factor == 1:
        return to_unit(pixels)
    shape = [math.ceil(side / factor) for side in pixels.shape[:2]]
    result = np.empty((*shape, pixels.shape[2]), np.float32)
    for rows in bands(shape[0], pixels.shape[1] * factor):
        for channel in range(pixels.shape[2]):
            plane = to_unit(pixels[rows.start * factor : rows.stop * factor, :, channel])
            result[rows, :, channel] = Image.fromarray(plane).reduce(factor)
    return result


def spread_into_gaps(pixels: Pixels, visible: Pixels) -> Pixels:
    """Returns the pixels, with each one that is not `visible` copied from a visible one nearby."""
    if visible.all():
        return pixels
    if not visible.any():
        return np.zeros_like(pixels)
    half, half_visible = pixels[::2, ::2].copy(), visible[::2, ::2].copy()
    for top, left in ((0, 1), (1, 0), (1, 1)):
        other, other_visible = pixels[top::2, left::2], visible[top::2, left::2]
        shared = slice(other.shape[0]), slice(other.shape[1])
        np.copyto(half[shared], other, where=other_visible & ~half_visible[shared])
        half_visible[shared] |= other_visible
    filled = spread_into_gaps(half, half_visible).repeat(2, 0).repeat(2, 1)[: pixels.shape[0], : pixels.shape[1]]
    np.copyto(filled, pixels, where=visible)
    return filled
