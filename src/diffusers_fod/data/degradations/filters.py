"""Image operations that several degradations share."""

import numpy as np
from numpy.random import Generator
from PIL import Image

from ...images.photo import Pixels, to_unit


def planar_unit(pixels: Pixels) -> Pixels:
    """Converts like `to_unit`, with each channel contiguous in memory, which NumPy handles far quicker."""
    return to_unit(np.ascontiguousarray(pixels.transpose(2, 0, 1))).transpose(1, 2, 0)


def smooth_field(height: int, width: int, rng: Generator) -> Pixels:
    """Returns (H, W, 1) values of about 0 to 1.

    The image is a window on a larger scene, so they vary by much or by little.
    """
    side = round(max(height, width) * rng.uniform(1, 3))
    top, left = rng.integers(side - height + 1), rng.integers(side - width + 1)
    scene = Image.fromarray(rng.random((3, 3), np.float32))
    window = (3 * left / side, 3 * top / side, 3 * (left + width) / side, 3 * (top + height) / side)
    return np.asarray(scene.resize((width, height), Image.Resampling.BICUBIC, window))[..., None]


def clouds(height: int, width: int, cells: int, rng: Generator) -> Pixels:
    """Returns (H, W, 1) values about 0, mostly within ±1, that change `cells` times along a side."""
    coarse = Image.fromarray(rng.standard_normal((cells, cells), np.float32) / 2)
    return np.asarray(coarse.resize((width, height), Image.Resampling.BICUBIC))[..., None]


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(low * (high / low) ** rng.random())


def sometimes(value: float, probability: float, rng: Generator) -> float:
    """Returns `value` with this probability, and otherwise zero."""
    return value if rng.random() < probability else 0.0
