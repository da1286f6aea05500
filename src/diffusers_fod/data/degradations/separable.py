"""Blurring and resizing. On a crop, two matrix products are several times as fast as SciPy's or Pillow's loops."""

from functools import lru_cache

import numpy as np
import torch
from PIL import Image

from ...images import resampling
from ...images.photo import Pixels

_LARGEST_CROP = 256  # The products' cost grows with the cube of the side.
_REACH = 4  # In standard deviations, as SciPy has it.


def _product(down: torch.Tensor, image: Pixels, across: torch.Tensor) -> Pixels:
    planes = torch.from_numpy(np.require(image.transpose(2, 0, 1), np.float32, ["C", "W"]))
    return (down @ (planes @ across.T)).numpy().transpose(1, 2, 0)


def gaussian(image: Pixels, sigma: float) -> Pixels:
    """Applies a Gaussian blur, with mirrored edges."""
    height, width = image.shape[:2]
    radius = int(_REACH * sigma + 0.5)
    if max(height, width) > _LARGEST_CROP or not 0 < radius <= min(height, width):
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(image, (sigma, sigma, 0), mode="reflect")
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    matrices = {length: _blurring(length, kernel / kernel.sum()) for length in {height, width}}
    return _product(matrices[height], image, matrices[width])


def _blurring(length: int, kernel: np.ndarray) -> torch.Tensor:
    radius = len(kernel) // 2
    # Read in rows that are one shorter, each row's kernel begins one further along.
    rows = np.zeros((length, length + 2 * radius + 1), np.float32)
    rows[:, : len(kernel)] = kernel
    wide = rows.ravel()[:-length].reshape(length, -1)
    matrix = wide[:, radius:-radius]
    matrix[:, :radius] += wide[:, :radius][:, ::-1]
    matrix[:, -radius:] += wide[:, -radius:][:, ::-1]
    return torch.from_numpy(matrix)


def resize(image: Pixels, size: resampling.Size, resample: Image.Resampling = Image.Resampling.BICUBIC) -> Pixels:
    if max(*image.shape[:2], *size) > _LARGEST_CROP:
        return resampling.resize(image, size, resample)
    return _product(_resizing(len(image), size[1], resample), image, _resizing(image.shape[1], size[0], resample))


@lru_cache(1024)
def _resizing(length: int, new_length: int, resample: Image.Resampling) -> torch.Tensor:
    """Returns the matrix that resizes along one axis, with Pillow's own weights."""
    return torch.from_numpy(np.array(Image.fromarray(np.eye(length, dtype="f")).resize((length, new_length), resample)))
