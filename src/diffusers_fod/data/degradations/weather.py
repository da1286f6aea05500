"""Rain, haze and skies."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFilter

from ...images.photo import Pixels, to_unit
from .filters import smooth_field
from .separable import gaussian


def rain(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds bright streaks in up to three directions; `amount` 0.2 is light rain and 1 a downpour."""
    height, width = image.shape[:2]
    layers = np.zeros((height, width), np.float32)
    directions = int(rng.integers(1, 4))
    oversampling = 2
    for _ in range(directions):
        angle, length, thickness = rng.uniform(-0.55, 0.55), rng.uniform(15, 55), int(rng.integers(2, 6))
        # Streaks may start outside, so that the edges get as many as the middle.
        area = (height + 2 * length) * (width + 2 * length)
        count = rng.poisson(amount * 0.6 * area * oversampling / (length * thickness * directions))
        starts = rng.uniform((-length, -length), (width + length, height + length), (count, 2))
        angles, lengths = rng.normal(angle, 0.02, count), length * rng.uniform(0.5, 1.3, count)
        ends = starts + lengths[:, None] * np.stack([np.sin(angles), np.cos(angles)], axis=1)
        canvas = Image.new("L", (width * oversampling, height * oversampling))
        draw = ImageDraw.Draw(canvas)
        lines = (np.hstack([starts, ends]) * oversampling).tolist()
        for line, level in zip(lines, np.sort(rng.uniform(0.1, 0.45 + 0.35 * amount, count)), strict=True):
            draw.line(line, fill=int(255 * level), width=thickness)
        layers += to_unit(np.asarray(canvas.filter(ImageFilter.GaussianBlur(0.9)).reduce(oversampling)))
    return image + layers[..., None]


def haze(image: Pixels, thickness: float, rng: Generator) -> Pixels:
    """Simulates atmospheric scattering over a smooth random depth; `thickness` is the mean optical depth."""
    transmission = np.exp(-thickness * (0.5 + smooth_field(image.shape[0], image.shape[1], rng)))
    airlight = rng.uniform(0.65, 1.0) + rng.uniform(-0.035, 0.035, image.shape[2])
    return image * transmission + airlight * (1 - transmission)


def _red_to_blue(channels: int) -> Pixels:
    return np.linspace(-1, 1, channels, dtype=np.float32) if channels > 1 else np.zeros(1, np.float32)


def distance_haze(image: Pixels, thickness: float, rng: Generator) -> Pixels:
    """Adds haze over ground that recedes upwards, in tinted and uneven light, of mean optical depth `thickness`."""
    height, width, channels = image.shape
    upwards = np.linspace(1, 0, height, dtype=np.float32)[:, None, None]
    slope = rng.normal(0, 0.15) * np.linspace(-1, 1, width, dtype=np.float32)[:, None]
    ground = np.clip((upwards + slope) / rng.uniform(0.5, 1), 0, 1) ** rng.uniform(0.7, 2)
    depth = 0.3 + rng.uniform(0, 1.2) * ground + rng.uniform(0, 1) * smooth_field(height, width, rng).clip(0, 1)
    colours = _red_to_blue(channels)
    # Fine haze scatters blue most; fog scatters all colours alike.
    transmission = np.exp(-thickness * depth / depth.mean() * (1 + 0.15 * rng.random() ** 2 * colours))
    tint = rng.normal(0.005, 0.035) * colours + np.asarray(rng.normal(0, 0.008, channels), np.float32)
    airlight = rng.uniform(0.6, 1) + tint + rng.uniform(0, 0.2) * (smooth_field(height, width, rng) - 0.5)
    return image * transmission + np.minimum(airlight, 1) * (1 - transmission)


def blue_haze(image: Pixels, thickness: float, rng: Generator) -> Pixels:
    """Adds fine haze, which scatters blue most and is lit by the sky; `thickness` is green's mean optical depth."""
    height, width, channels = image.shape
    upwards, colours = np.linspace(1, 0, height, dtype=np.float32)[:, None, None], _red_to_blue(channels)
    depth = 0.6 + rng.uniform(0, 1) * upwards + rng.uniform(0, 0.8) * smooth_field(height, width, rng).clip(0, 1)
    # Ångström's law: the depth goes as a power of the wavelength, which is 0 for fog.
    by_colour = (550 / np.interp(colours, (-1, 0, 1), (610, 550, 465))) ** rng.uniform(0, 1.3)
    transmission = np.exp(-thickness * depth / depth.mean() * by_colour.astype(np.float32))
    tint = rng.uniform(-0.04, 0.16) * colours + np.asarray(rng.normal(0, 0.012, channels), np.float32)
    airlight = (rng.uniform(0.5, 0.95) + rng.uniform(0, 0.2) * (smooth_field(height, width, rng) - 0.5)) * (1 + tint)
    return image * transmission + np.minimum(airlight, 1) * (1 - transmission)


def _pale_colour(channels: int, rng: Generator) -> Pixels:
    """Returns a tint about zero: mostly grey or blue, sometimes the yellow of smog."""
    return rng.normal(0.015, 0.045) * _red_to_blue(channels) + np.asarray(rng.normal(0, 0.008, channels), np.float32)


def sky(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Adds a pale, unevenly bright sky over the top `fraction`, as a `clean_variation` that haze and darkness must
    spare.
    """
    height, width, channels = image.shape
    blocks = int(rng.integers(2, 20))
    skyline = (rng.normal(0, rng.uniform(0, 0.08), blocks)[np.arange(width) * blocks // width])[:, None]
    downwards = np.linspace(0, 1, height, dtype=np.float32)[:, None, None]
    cover = (1 + np.tanh((fraction + skyline - downwards) / 10 ** rng.uniform(-2.3, -0.8))) / 2
    glow = rng.uniform(0, 0.6) * (smooth_field(height, width, rng) - 0.5) - rng.normal(0.05, 0.15) * downwards
    colour = np.minimum(rng.uniform(0.7, 1.02) + glow + _pale_colour(channels, rng), 1)
    return image + cover * (colour - image)


def _open_sky(image: Pixels) -> Pixels:
    """Returns (H, W, 1) values near 1 where the image is bright and smooth all the way from its top."""
    grey = image.mean(axis=2, keepdims=True)
    roughness = np.abs(grey - gaussian(grey, 1.0))
    is_open = np.clip(2 - roughness / 0.006, 0, 1) * np.clip(8 * grey - 3.5, 0, 1)
    return gaussian(np.minimum.accumulate(is_open, axis=0), 1.0)


def ground_haze(image: Pixels, thickness: float, rng: Generator) -> Pixels:
    """Adds outdoor haze: it takes the sky's colour and spares the sky, dims downwards, and may spare a foreground."""
    height, width, channels = image.shape
    open_sky, downwards = _open_sky(image), np.linspace(0, 1, height, dtype=np.float32)[:, None, None]
    weight, usual = open_sky.sum(), rng.uniform(0.6, 0.95) + _pale_colour(channels, rng)
    doubt = 0.03 * height * width
    airlight = ((open_sky * image).sum((0, 1)) + doubt * usual) / (weight + doubt) + _pale_colour(channels, rng) / 3
    airlight = airlight * (
        1 - rng.uniform(0, 0.45) * downwards + rng.uniform(0, 0.2) * (smooth_field(height, width, rng) - 0.5)
    )
    depth = 1 - rng.uniform(0.1, 1) * downwards ** rng.uniform(0.7, 2.5)
    depth = depth * (0.7 + 0.6 * smooth_field(height, width, rng).clip(0, 1))
    if rng.random() < 0.4:
        across = np.linspace(-1, 1, width, dtype=np.float32)[:, None]
        nearness = downwards + rng.uniform(0, 0.6) * across**2 + smooth_field(height, width, rng)
        depth = depth * np.where(nearness > np.quantile(nearness[::4, ::4], rng.uniform(0.7, 0.97)), 0.05, 1)
    veil = (1 - np.exp(-thickness * depth)) * (1 - open_sky)
    return image + veil * (np.minimum(airlight, 1) - image)
