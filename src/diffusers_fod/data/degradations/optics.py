"""Blur, and changes of size."""

import math

import numpy as np
from numpy.random import Generator
from PIL import Image

from ...images import resampling
from ...images.photo import Pixels, with_channels
from ...images.resampling import BICUBIC_REACH
from .codecs import jpeg
from .separable import gaussian, resize

_SHRINKING_FILTERS = ["LANCZOS"] * 3 + ["BICUBIC"] * 3 + ["BOX", "BOX", "BILINEAR", "NEAREST"]
_ENLARGING_FILTERS = ["LANCZOS"] * 9 + ["BICUBIC"] * 7 + ["BILINEAR"] * 2 + ["HAMMING", "NEAREST"]


def blur(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Applies a Gaussian blur; `sigma` is in pixels."""
    return gaussian(image, sigma)


def soft_colour(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Blurs the colours and not the luma, as in a picture that was once stored with subsampled chroma."""
    luma = with_channels(image, 1)
    return luma + gaussian(image - luma, sigma)


def sharpen(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Applies an unsharp mask of a small radius, as a camera or a scanner applies."""
    return image + amount * (image - gaussian(image, rng.uniform(0.5, 1.2)))


def _spread(image: Pixels, points: Pixels) -> Pixels:
    """Returns the mean of copies shifted by the (N, 2) `points`, which are centred first so that nothing moves."""
    from scipy.ndimage import convolve

    points = points - points.mean(axis=0)
    reach = math.ceil(np.abs(points).max())
    rows, columns = np.maximum(1 - np.abs(points.T[..., None] - np.arange(-reach, reach + 1)), 0)
    return convolve(image, (rows.T @ columns / len(points))[..., None], mode="reflect")


def defocus(image: Pixels, radius: float, rng: Generator) -> Pixels:
    """Blurs with the disc of a lens that is out of focus; `radius` is in pixels."""
    order = np.arange(200) + 0.5
    angles = order * math.pi * (3 - math.sqrt(5))
    return _spread(image, (radius * np.sqrt(order / len(order)) * [np.sin(angles), np.cos(angles)]).T)


def motion(image: Pixels, length: float, rng: Generator) -> Pixels:
    """Simulates camera shake along a slightly bent path of `length` pixels."""
    angles = rng.uniform(0, math.pi) + rng.normal(0, 0.6) * np.linspace(-1, 1, 32)
    return _spread(image, np.cumsum([np.sin(angles), np.cos(angles)], axis=1).T * length / len(angles))


def downscale(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Shrinks by `factor` with the bicubic filter, and enlarges back to the same size."""
    height, width = image.shape[:2]
    return resize(resize(image, (max(round(width / factor), 1), max(round(height / factor), 1))), (width, height))


def enlarged(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Shrinks by `factor`, often compresses, and enlarges again, as happens to a scan or in a digital zoom."""
    height, width = image.shape[:2]
    down, up = (Image.Resampling[rng.choice(names)] for names in (_SHRINKING_FILTERS, _ENLARGING_FILTERS))
    small = resize(image, (max(round(width / factor), 1), max(round(height / factor), 1)), down).clip(0, 1)
    return resize(jpeg(small, rng.uniform(55, 97), rng) if rng.random() < 0.4 else small, (width, height), up)


def rescale(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Resamples to `factor` times the size, and stays there."""
    filters = Image.Resampling.BICUBIC, Image.Resampling.LANCZOS
    height, width = (max(round(side * factor), 1) for side in image.shape[:2])
    return resize(image, (width, height), filters[rng.integers(len(filters))])


def _smaller(image: Pixels, factor: float) -> tuple[int, int]:
    return max(image.shape[1] // round(factor), 1), max(image.shape[0] // round(factor), 1)


def bicubic(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Shrinks as MATLAB's `imresize` does, which papers on enlarging use. Unlike Pillow, it mirrors the edges."""
    edge = BICUBIC_REACH * round(factor)
    mirrored = np.pad(image, ((edge, edge), (edge, edge), (0, 0)), "symmetric")
    if image.shape[0] % round(factor) or image.shape[1] % round(factor):
        box = edge, edge, edge + image.shape[1], edge + image.shape[0]
        return resampling.resize(mirrored, _smaller(image, factor), box=box)
    return resize(mirrored, _smaller(mirrored, factor))[BICUBIC_REACH:-BICUBIC_REACH, BICUBIC_REACH:-BICUBIC_REACH]


def shrink(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Shrinks by `factor`, with any of the usual filters."""
    filters = [Image.Resampling[name] for name in ("BICUBIC", "LANCZOS", "BILINEAR", "BOX")]
    return resize(image, _smaller(image, factor), filters[rng.integers(len(filters))])


def decimate(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Shrinks by `factor` from the middle of each cell alone, as a careless resize does. Thin lines break up."""
    (width, height), side = _smaller(image, factor), round(factor)
    if min(image.shape[:2]) < side:
        return resize(image, (width, height))
    cells, middle = image[: height * side, : width * side], slice((side - 1) // 2, side // 2 + 1)
    return cells.reshape(height, side, width, side, -1)[:, middle, :, middle].mean((1, 3))
