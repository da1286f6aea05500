"""Turns a photo into a night scene, or lights it from behind. Each is meant as a `clean_variation`."""

import numpy as np
from numpy.random import Generator

from ...images.photo import Pixels, peak_of, with_channels
from .filters import clouds, log_uniform, sometimes
from .separable import gaussian

_LAMPS = np.array(
    [[1, 0.62, 0.2], [1, 0.75, 0.4], [1, 0.9, 0.7], [1, 1, 1], [0.75, 0.9, 1], [0.85, 0.7, 1]], np.float32
)


def _sky_cover(height: int, width: int, fraction: float, rng: Generator) -> Pixels:
    """Returns (H, W, 1) ones above a skyline of blocks, gables and trees, which is `fraction` of the way down on
    average.
    """
    across = np.linspace(0, 1, width)
    corners = np.sort(rng.random(int(rng.integers(2, 12))))
    drops = rng.normal(0, rng.uniform(0.02, 0.4), len(corners) + 1)
    line = drops[np.searchsorted(corners, across)] if rng.random() < 0.6 else np.interp(across, corners, drops[1:])
    depth = fraction + (line - line.mean())[:, None] - np.linspace(0, 1, height)[:, None, None]
    depth = depth + rng.uniform(0, 0.08) * clouds(height, width, 14, rng)
    return np.clip(0.5 + depth * height, 0, 1).astype(np.float32)


def _lamp_colour(channels: int, rng: Generator) -> Pixels:
    return with_channels(_LAMPS[rng.integers(len(_LAMPS))][None, None], channels)


def night(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Adds pools of coloured light and lamps, under a dark sky over the top `fraction`.

    Much of the ground may be unlit.
    """
    height, width, channels = image.shape
    pools = np.exp(rng.uniform(0.5, 2.2) * clouds(height, width, int(rng.integers(3, 8)), rng))
    land = 1 - _sky_cover(height, width, fraction, rng)
    lit = land * np.clip(5 * (clouds(height, width, int(rng.integers(4, 9)), rng) + rng.uniform(-0.8, 1.2)), 0, 1)
    light = image ** rng.uniform(1, 1.6) * pools * _lamp_colour(channels, rng)
    peaks = peak_of(light)[lit > 0.5]
    light = lit * light * (rng.uniform(0.2, 0.45) / (float(np.median(peaks)) + 0.02 if peaks.size else 1))
    # A town's light shows on the sky, and faintly on everything below it.
    glow = _lamp_colour(channels, rng) * sometimes(log_uniform(0.03, 0.2, rng), 0.6, rng)
    light = light + glow * np.exp(clouds(height, width, 3, rng)) * (1 - land + land * image * rng.uniform(0.2, 1.5))
    if rng.random() < 0.75:
        radius = max(height, width) * log_uniform(0.004, 0.014, rng)
        points = (rng.random(land.shape) < log_uniform(2, 60, rng) * land / (height * width)).astype(np.float32)
        light = light + gaussian(points, radius) * (radius**2 * log_uniform(10, 120, rng)) * _lamp_colour(channels, rng)
    return np.tanh(light) * 1.02


def stars(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Adds a clear night's sky over the top `fraction`, with stars and perhaps the Milky Way, above nearly unlit
    ground.
    """
    height, width, channels = image.shape
    down, across = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    hue = [rng.uniform(0.3, 0.9), rng.uniform(0.5, 0.9), 1] if rng.random() < 0.8 else rng.uniform(0.5, 1, 3)
    colour = with_channels(np.array([[hue]], np.float32), channels)
    sky = rng.uniform(0.08, 0.33) * colour * np.exp(rng.uniform(0, 0.5) * down[..., None])
    distance = (rng.normal(0, 0.8) * down + across + rng.normal(0, 0.3))[..., None] / rng.uniform(0.15, 0.5)
    band = np.exp(rng.uniform(0, 0.7) * clouds(height, width, 12, rng) - distance**2)
    sky = sky + max(rng.uniform(-0.1, 0.25), 0) * band * _lamp_colour(channels, rng) ** 0.3
    points = (rng.random(band.shape) < log_uniform(0.003, 0.1, rng)) * rng.exponential(1, band.shape) ** 2
    sky = sky + gaussian(points, rng.uniform(0.3, 0.7)) * log_uniform(0.01, 0.3, rng)
    ground = image * log_uniform(0.02, 0.4, rng) * colour ** rng.random()
    return ground + _sky_cover(height, width, fraction, rng) * (sky - ground)


def backlight(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Adds a bright sky, blue or clouded, behind a skyline that leaves it the top `fraction`.

    The ground is mostly in shade.
    """
    height, width, channels = image.shape
    downwards = np.linspace(0, 1, height, dtype=np.float32)[:, None, None]
    depth = rng.random()
    blue = with_channels(np.array([[[0.6 * (1 - depth), 0.82 - 0.4 * depth, 1 - 0.22 * depth]]], np.float32), channels)
    veil = clouds(height, width, 4, rng) + clouds(height, width, 13, rng) / 2
    veil = np.clip(rng.uniform(-0.5, 1) + rng.random() * downwards / max(fraction, 0.2) + rng.random() * veil, 0, 1)
    white = _lamp_colour(channels, rng) ** rng.uniform(0, 0.25)
    sky = (blue + veil * (white - blue)) * (rng.uniform(0.85, 1.05) + 0.2 * clouds(height, width, 4, rng))
    mean = image.mean((0, 1))
    shade = (mean + (image - mean) * rng.uniform(0.4, 1)) * rng.uniform(0.65, 0.95) * blue ** rng.uniform(0, 0.25)
    is_sunlit = np.clip(10 * (clouds(height, width, 7, rng) - rng.uniform(0.4, 1.5)), 0, 1)
    ground = shade + is_sunlit * (image**0.4 - shade)
    return ground + _sky_cover(height, width, fraction, rng) * (sky - ground)


def sunlit(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Lights about the top `fraction` with sun, and leaves the rest in bluish shade.

    The border follows the photo's shapes.
    """
    height, width, channels = image.shape
    grey, mean = with_channels(image, 1), image.mean((0, 1))
    downwards = np.linspace(0, 1, height, dtype=np.float32)[:, None, None]
    depth = fraction - downwards + rng.uniform(0.1, 0.8) * (grey - grey.mean()) + 0.1 * clouds(height, width, 5, rng)
    sun = image ** rng.uniform(0.2, 0.55) * _lamp_colour(channels, rng) ** rng.uniform(0, 0.3)
    # Above the sunlit things, a clear sky darkens towards the top.
    blue = with_channels(np.array([[[0.45, 0.68, 0.97]]], np.float32), channels)
    sky = blue ** (rng.uniform(0, 1.4) * (1.1 - np.minimum(downwards / max(fraction, 0.05), 1)))
    sun = sun + np.clip(12 * (depth - rng.uniform(0.05, 0.4)), 0, 1) * (sky - sun)
    shade = (mean + (image - mean) * rng.uniform(0.5, 1)) * rng.uniform(0.65, 0.95) * blue ** rng.uniform(0, 0.35)
    return shade + np.clip(0.5 + depth * log_uniform(6, 40, rng), 0, 1) * (sun - shade)
