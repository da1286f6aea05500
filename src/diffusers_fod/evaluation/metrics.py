"""PSNR and SSIM, from scikit-image, in the conventions of the restoration literature."""

import warnings
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import stdtrit
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from ..images.photo import Photo, Pixels, to_unit, with_channels

_SSIM_WINDOW = 11


def crop(values: Pixels, border: int) -> Pixels:
    if border < 0:
        raise ValueError(f"`crop_border` must be 0 or more, got {border}.")
    return values[border : values.shape[0] - border, border : values.shape[1] - border]


def _luma(values: Pixels) -> Pixels:
    """Returns MATLAB's Y, from 16 to 235 of 255 and unrounded. Grey is its own luma."""
    return rgb2ycbcr(values)[..., :1] / 255 if values.shape[2] == 3 else values


def distortion(restored: Pixels, clean: Pixels, crop_border: int = 0) -> dict[str, float]:
    """Returns `psnr`, `psnr_y`, `ssim` and `ssim_y` of two float (H, W, 1 or 3) arrays in [0, 1]."""
    restored, clean = (crop(values, crop_border).astype(np.float64) for values in (restored, clean))
    if min(clean.shape[:2]) < _SSIM_WINDOW:
        raise ValueError(f"SSIM needs {_SSIM_WINDOW}×{_SSIM_WINDOW} pixels inside the border of {crop_border}.")
    spaces = {"": (clean, restored), "_y": (_luma(clean), _luma(restored))}
    # Wang et al.'s Gaussian window, not scikit-image's default uniform one.
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    with np.errstate(divide="ignore"):
        scores = {f"psnr{name}": peak_signal_noise_ratio(*pair, data_range=1) for name, pair in spaces.items()}
    for name, pair in spaces.items():
        scores[f"ssim{name}"] = structural_similarity(*pair, data_range=1, channel_axis=2, **window)
    return {name: float(value) for name, value in scores.items()}


def coverage(estimate: Photo, deviation: Any, clean: Photo, crop_border: int) -> dict[str, float]:
    """Returns the fractions of the true values within the 50% and the 90% interval of a normal distribution."""
    values = (with_channels(to_unit(photo.pixels), deviation.shape[2]) for photo in (estimate, clean))
    error, deviation = crop(np.abs(np.subtract(*values)), crop_border), crop(deviation, crop_border)
    return {
        f"within_{percent}": float(np.mean(error <= NormalDist().inv_cdf(0.5 + percent / 200) * deviation))
        for percent in (50, 90)
    }


def mean_and_interval(values: Sequence[float]) -> dict[str, float]:
    """Returns the `mean`, and the `low` and `high` ends of its 95% interval by Student's t. One value has no ends."""
    with warnings.catch_warnings(action="ignore"):
        mean = float(np.mean(values))
        margin = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / len(values) ** 0.5)
    return {"mean": mean, "low": mean - margin, "high": mean + margin}
