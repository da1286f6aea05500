"""Too little light, and uneven light."""

import math

import numpy as np
from numpy.random import Generator

from ...images.colour import to_display, to_linear
from ...images.photo import Pixels, peak_of
from .filters import smooth_field

_GAMMA = 2.2


def low_light(image: Pixels, stops: float, rng: Generator) -> Pixels:
    """Simulates under-exposure by `stops` in linear light, with the shot and read noise of a sensor."""
    full_well = math.exp(rng.uniform(math.log(4_000), math.log(60_000)))
    electrons = rng.poisson(image**_GAMMA * 2**-stops * full_well) + rng.normal(0, rng.uniform(0.5, 3), image.shape)
    return np.maximum(electrons / full_well, 0) ** (1 / _GAMMA)


def shade(image: Pixels, stops: float, rng: Generator) -> Pixels:
    """Simulates uneven light: the brightest place is left as it is, and the others lose up to `stops`."""
    field = smooth_field(image.shape[0], image.shape[1], rng)
    return image * 2 ** (-stops * (field - field.min()) / _GAMMA)


def gamma(image: Pixels, exponent: float, rng: Generator) -> Pixels:
    """Applies a tone curve that darkens the shadows and keeps the highlights."""
    return image**exponent


def exposure(image: Pixels, stops: float, rng: Generator) -> Pixels:
    """Simulates under-exposure by `stops`, with no noise. What was clipped to white may have been far brighter."""
    light = to_linear(image)
    lamps = np.clip((image.min(axis=2, keepdims=True) - 0.9) / 0.1, 0, 1) ** 2
    return to_display(light * 2**-stops * (1 + lamps * (2 ** (stops * rng.random() ** 3) - 1)))


def brighten(image: Pixels, level: float, rng: Generator) -> Pixels:
    """Lifts a dark image to a mean of about `level`, as a `clean_variation`: a dark photo is then never the goal."""
    mean = min(max(float(image[::4, ::4].mean()), 0.02), 0.98)
    gain = max(level / (1 - level) * (1 - mean) / mean, 1)
    return image * gain / (1 + (gain - 1) * image)


def deep_shadows(image: Pixels, stops: float, rng: Generator) -> Pixels:
    """Simulates exposing for the highlights: the darkest levels are divided by 2 ** `stops`. White and hues stay."""
    dark, fraction = np.linspace(0, 1, 256), rng.uniform(0.15, 0.55)
    gain = 2 ** (stops * (fraction + (1 - fraction) * (1 - dark) ** 3))
    light, peak = np.maximum.accumulate(dark * gain / (1 + (gain - 1) * dark)), peak_of(image)
    return image * (np.interp(peak, light, dark) / np.maximum(peak, 1e-6))


def saturate(image: Pixels, factor: float, rng: Generator) -> Pixels:
    """Multiplies the colours' distance from grey, as a `clean_variation`."""
    grey = image.mean(axis=2, keepdims=True)
    return grey + factor * (image - grey)


def tint(image: Pixels, fraction: float, rng: Generator) -> Pixels:
    """Simulates coloured light or dye: one channel loses `fraction` of its level, one none.

    Detail then lies in the colour too.
    """
    losses = rng.permutation([0, fraction * rng.random(), fraction]) if image.shape[2] == 3 else np.zeros(1)
    return image * (1 - losses.astype(np.float32))
