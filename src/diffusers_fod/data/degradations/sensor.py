"""Noise."""

import math

import numpy as np
from numpy.random import Generator

from ...images.colour import to_display, to_linear
from ...images.photo import LUMA, Pixels
from .separable import gaussian

_MID_GREY = 0.18
_SLOPE_AT_MID_GREY = 1.195  # Of the sRGB curve.


def noise(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Adds white Gaussian noise; `sigma` is in 8-bit levels."""
    return image + rng.standard_normal(image.shape, np.float32) * (sigma / 255)


def film_grain(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Adds fine, nearly grey grain; `sigma` is in 8-bit levels."""
    colour = rng.standard_normal(image.shape, np.float32) * rng.uniform(0, 0.25)
    return image + (rng.standard_normal((*image.shape[:2], 1), np.float32) + colour) * (sigma / 255)


def coarse_grain(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Adds grey grain in clumps of a pixel or two, as on a scanned print; `sigma` is in 8-bit levels."""
    grain = gaussian(rng.standard_normal((*image.shape[:2], 1), np.float32), rng.uniform(0.4, 0.9))
    return image + grain * (sigma / 255 / max(float(grain.std()), 0.1))


def sensor_noise(image: Pixels, sigma: float, rng: Generator) -> Pixels:
    """Adds a camera's noise, coloured and blotchy. `sigma` is about its size at mid grey, in 8-bit levels.

    Only the noise goes through the camera's processing, so the picture itself stays as sharp as its reference.
    """
    light = to_linear(image)
    is_colour = image.shape[2] == 3
    gains = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)] if is_colour else [1], np.float32)
    read_fraction = 10 ** rng.uniform(-2.3, -0.5)
    variance = light / gains / _MID_GREY * (1 - read_fraction) + read_fraction
    grain = _through_mosaic(np.sqrt(variance), rng) if is_colour else rng.normal(0, np.sqrt(variance))
    grain = _processed((grain * gains).astype(np.float32), rng)
    scale = sigma / 255 / _SLOPE_AT_MID_GREY * math.sqrt(variance.mean() / max(np.mean(grain**2), 1e-12))
    return to_display(light + grain * scale)


def _through_mosaic(deviations: Pixels, rng: Generator) -> Pixels:
    """Returns noise drawn for one colour a pixel, behind a Bayer filter, and interpolated to all three."""
    height, width = deviations.shape[:2]
    top, left = rng.integers(2, size=2)
    colours = ((np.arange(height) + top) % 2)[:, None] + (np.arange(width) + left) % 2
    sampled = (colours == np.arange(3)[:, None, None]).astype(np.float32).transpose(1, 2, 0)
    raw = deviations * sampled
    raw *= rng.standard_normal((height, width, 1), np.float32)
    green = raw[..., 1:2] + 2 * _tent(raw[..., 1:2]) * (1 - sampled[..., 1:2])
    # A good converter interpolates the differences from green, which makes the finest grain grey.
    guide = green * min(rng.uniform(0, 1.6), 1)
    result = guide + 4 * _tent(raw - guide * sampled)
    result[..., 1:2] = green
    return result


def _tent(values: Pixels) -> Pixels:
    padded = np.pad(values.transpose(2, 0, 1), ((0, 0), (1, 1), (1, 1)), "reflect")
    rows = padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]
    return ((rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 16).transpose(1, 2, 0)


def _processed(grain: Pixels, rng: Generator) -> Pixels:
    """Applies colour correction, then noise reduction, in colour more than in brightness, then sharpening."""
    brightness = (grain @ LUMA)[..., None] if grain.shape[2] == 3 else grain
    colour = (grain - brightness) * rng.uniform(0.8, 1.8)
    if rng.random() < 0.6:
        colour = gaussian(colour, rng.uniform(0.7, 4)) * rng.uniform(0.5, 1.5) + colour * rng.uniform(0, 0.15)
        brightness = gaussian(brightness, rng.uniform(0.3, 1.3)) + brightness * rng.uniform(0, 0.3)
    if rng.random() < 0.4:
        brightness = brightness + rng.uniform(0.3, 1.2) * (brightness - gaussian(brightness, 1.2))
    return brightness + colour
