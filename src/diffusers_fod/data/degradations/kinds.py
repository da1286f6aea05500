"""The kinds of damage by name, and how they are written, drawn and applied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...images.photo import Pixels, from_unit
from ...utils.limits import MAX_SCALE
from .codecs import jpeg, jpeg_full_colour, jpeg_off_grid, webp
from .details import details
from .filters import planar_unit
from .light import brighten, deep_shadows, exposure, gamma, low_light, saturate, shade, tint
from .masks import blobs, mask, scratches, words
from .optics import bicubic, blur, decimate, defocus, downscale, enlarged, motion, rescale, sharpen, shrink, soft_colour
from .scenery import backlight, night, stars, sunlit
from .sensor import coarse_grain, film_grain, noise, sensor_noise
from .separable import resize
from .threads import threads
from .wear import aged, cracks, crazing, creases, dust, hairlines
from .weather import blue_haze, distance_haze, ground_haze, haze, rain, sky


class Kind(NamedTuple):
    apply: Callable[[Pixels, float, Generator], Pixels]
    default_range: tuple[float, float]
    limits: tuple[float, float]


DEGRADATIONS = {
    "rain": Kind(rain, (0.1, 1.0), (0, 1.5)),
    "haze": Kind(haze, (0.3, 1.5), (0, 5)),
    "lowlight": Kind(low_light, (2, 6), (0, 12)),
    "shade": Kind(shade, (1, 4), (0, 12)),
    "gamma": Kind(gamma, (1.2, 2), (0.1, 10)),
    "mask": Kind(mask, (0.05, 0.3), (0, 0.9)),
    "jpeg": Kind(jpeg, (5, 95), (1, 100)),
    "noise": Kind(noise, (5, 50), (0, 255)),
    "blur": Kind(blur, (0.5, 3), (0, 50)),
    "downscale": Kind(downscale, (2, 4), (1, 64)),
    "enlarged": Kind(enlarged, (1.3, 4), (1, 64)),
    "distance_haze": Kind(distance_haze, (0.1, 2), (0, 5)),
    "exposure": Kind(exposure, (1, 6), (0, 12)),
    "sensor": Kind(sensor_noise, (2, 25), (0, 255)),
    "defocus": Kind(defocus, (0.8, 3), (0, 20)),
    "motion": Kind(motion, (2, 7), (0, 40)),
    "rescale": Kind(rescale, (0.5, 1.2), (0.1, 8)),
    "bicubic": Kind(bicubic, (4, 4), (2, MAX_SCALE)),
    "shrink": Kind(shrink, (4, 4), (2, MAX_SCALE)),
    "decimate": Kind(decimate, (4, 4), (2, MAX_SCALE)),
    "jpeg444": Kind(jpeg_full_colour, (5, 95), (1, 100)),
    "cropped_jpeg": Kind(jpeg_off_grid, (5, 95), (1, 100)),
    "webp": Kind(webp, (10, 90), (0, 100)),
    "ground_haze": Kind(ground_haze, (0.2, 1.6), (0, 5)),
    "blue_haze": Kind(blue_haze, (0.3, 1.8), (0, 5)),
    "sky": Kind(sky, (0.1, 0.55), (0, 1)),
    "brighten": Kind(brighten, (0.35, 0.7), (0, 0.9)),
    "sharpen": Kind(sharpen, (0.2, 1), (0, 10)),
    "grain": Kind(film_grain, (1, 4), (0, 255)),
    "coarse_grain": Kind(coarse_grain, (1, 6), (0, 255)),
    "saturate": Kind(saturate, (1.2, 2.5), (0, 10)),
    "tint": Kind(tint, (0.3, 0.95), (0, 1)),
    "soft_colour": Kind(soft_colour, (0.6, 1.3), (0, 50)),
    "scratches": Kind(scratches, (0.02, 0.2), (0, 0.9)),
    "text": Kind(words, (0.03, 0.25), (0, 0.9)),
    "blobs": Kind(blobs, (0.03, 0.25), (0, 0.9)),
    "deep_shadows": Kind(deep_shadows, (1.3, 2.8), (0, 8)),
    "night": Kind(night, (0, 0.7), (0, 1)),
    "stars": Kind(stars, (0.5, 1), (0, 1)),
    "backlight": Kind(backlight, (0.15, 0.75), (0, 1)),
    "sunlit": Kind(sunlit, (0.25, 0.65), (0, 1)),
    "aged": Kind(aged, (0.1, 0.5), (0, 0.75)),
    "details": Kind(details, (1, 2), (0, 20)),
    "threads": Kind(threads, (1, 2), (0, 20)),
    "cracks": Kind(cracks, (0.7, 2.5), (0, 20)),
    "creases": Kind(creases, (0.5, 2.5), (0, 20)),
    "crazing": Kind(crazing, (2, 8), (0, 20)),
    "hairlines": Kind(hairlines, (0.3, 2), (0, 20)),
    "dust": Kind(dust, (1, 12), (0, 200)),
}
HOLES = ("mask", "scratches", "text", "blobs")
_SHRINKING = ("bicubic", "shrink", "decimate")


@dataclass(frozen=True)
class Degradation:
    """A kind of damage whose strength is drawn uniformly from `low` to `high`.

    With `alternatives`, each call draws evenly among this and them. `None` there stands for no damage.
    """

    name: str
    low: float
    high: float
    alternatives: tuple["Degradation | None", ...] = ()

    def __post_init__(self) -> None:
        lowest, highest = self._kind(self.name).limits
        if not lowest <= self.low <= self.high <= highest:
            raise ValueError(
                f"The strength of the degradation {self.name!r} must be an ascending range within {lowest} to "
                f"{highest}; got {self.low:g} to {self.high:g}."
            )

    @staticmethod
    def _kind(name: str) -> Kind:
        if name not in DEGRADATIONS:
            raise ValueError(f"Unknown degradation {name!r}; choose from {', '.join(DEGRADATIONS)}.")
        return DEGRADATIONS[name]

    @classmethod
    def parse(cls, text: str) -> "Degradation":
        """Reads `jpeg` (its default range), `jpeg:10`, `jpeg:5:95`, or a choice such as `jpeg:10|noise|none`."""
        first, *others = sorted((part.strip() for part in text.split("|")), key=lambda part: part == "none")
        alternatives = tuple(None if part == "none" else cls._parse_one(part) for part in others)
        return replace(cls._parse_one(first), alternatives=alternatives)

    @classmethod
    def _parse_one(cls, text: str) -> "Degradation":
        name, *bounds = text.split(":")
        try:
            values = [float(bound) for bound in bounds]
        except ValueError:
            values = []
        if len(values) != len(bounds) or len(values) > 2:
            raise ValueError(f"Write a degradation as name, name:strength or name:low:high; got {text!r}.")
        values = values or list(cls._kind(name).default_range)
        return cls(name, values[0], values[-1])

    @property
    def choices(self) -> tuple["Degradation | None", ...]:
        return self, *self.alternatives

    def __str__(self) -> str:
        return "|".join(f"{item.name}:{item.low:g}:{item.high:g}" if item else "none" for item in self.choices)

    def _choose(self, rng: Generator) -> "Degradation | None":
        return self.choices[rng.integers(len(self.choices))] if self.alternatives else self

    def __call__(self, image: Pixels, rng: Generator) -> Pixels:
        chosen = self._choose(rng)
        if chosen is None:
            return image
        degraded = DEGRADATIONS[chosen.name].apply(image, rng.uniform(chosen.low, chosen.high), rng)
        return degraded.clip(0, 1).astype(np.float32, copy=False)


def degrade(pixels: Pixels, degradations: Sequence[Degradation], rng: Generator) -> Pixels:
    """Applies `degradations` in order to values of any depth, and rounds to that depth as saving a file would."""
    values = planar_unit(pixels)
    for degradation in degradations:
        values = degradation(values, rng)
    return from_unit(values, pixels.dtype)


def degraded_pair(clean: Pixels, degradations: Sequence[Degradation], rng: Generator) -> tuple[Pixels, Pixels]:
    """Returns the degraded image, and the clean one at `scale_of(degradations)` times its size, which `rescale`
    changes.
    """
    scale = scale_of(degradations)
    clean = clean[: len(clean) // scale * scale or None, : clean.shape[1] // scale * scale or None]
    degraded = degrade(clean, degradations, rng)
    size = degraded.shape[1] * scale, len(degraded) * scale
    return degraded, clean if size == clean.shape[1::-1] else from_unit(resize(planar_unit(clean), size), clean.dtype)


def scale_of(degradations: Sequence[Degradation]) -> int:
    """Returns the factor by which the degradations shrink an image, so that a model must enlarge it again."""
    scale = 1
    for degradation in degradations:
        ranges = {(item.low, item.high) if item and item.name in _SHRINKING else (1, 1) for item in degradation.choices}
        low, high = ranges.pop()
        if ranges or low != high or low != int(low):
            raise ValueError(f"A model has one scale, so {degradation} must always shrink by one whole factor.")
        scale *= int(low)
    return scale


def settle_size(degradations: Sequence[Degradation], rng: Generator) -> tuple[list[Degradation], float]:
    """Makes the draws that decide the result's size now. Returns what is left to apply, and the factor on the size."""
    settled, factor = [], 1.0
    for degradation in degradations:
        if not any(item and item.name == "rescale" for item in degradation.choices):
            settled.append(degradation)
        elif chosen := degradation._choose(rng):
            strength = rng.uniform(chosen.low, chosen.high)
            settled.append(Degradation(chosen.name, strength, strength))
            factor *= strength if chosen.name == "rescale" else 1
    return settled, factor
