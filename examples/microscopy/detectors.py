"""Simulates the noise of cameras, photomultipliers and photon counters."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import convolve, gaussian_filter

from diffusers_fod.data.degradations.filters import log_uniform, sometimes

_TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4


@dataclass(frozen=True)
class Detector:
    """Light is in units of the picture's peak, and so is every size of noise.

    Attributes:
        photons: how many a pixel counts at the peak.
        gain_spread: the relative variance of one photon's pulse, as in a photomultiplier or an EMCCD.
        read_noise: the standard deviation that is there in the dark.
        uneven_pixels: how much the read noise differs from pixel to pixel, as in an sCMOS sensor.
        banding: the noise that a whole row or column shares, as a fraction of the read noise.
        leak: the fraction of a pixel's noise that reaches the next, as in a scanning microscope.
        smear: the width of a blur of the noise, as a colour camera's processing leaves it.
        blotches: the fraction of coarser noise that comes with that blur.
        sharpening: the amount and the radius of an unsharp mask, as a colour camera applies after that blur.
        is_mosaic: only one pixel in four is measured, and the others are interpolated.
        step: the distance between two levels of the converter.
        limits: where the converter clips.
    """

    photons: float = 1e9
    gain_spread: float = 0
    read_noise: float = 0
    uneven_pixels: float = 0
    banding: tuple[float, float] = (0, 0)
    leak: float = 0
    smear: float = 0
    blotches: float = 0
    sharpening: tuple[float, float] = (0, 1)
    is_mosaic: bool = False
    step: float = 0
    limits: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def random(cls, rng: Generator) -> "Detector":
        photons = log_uniform(4, 400, rng) if rng.random() < 0.75 else log_uniform(0.4, 4000, rng)
        is_camera = rng.random() < 0.55
        read_noise = log_uniform(0.004, 0.3, rng) if is_camera else sometimes(log_uniform(0.002, 0.03, rng), 0.5, rng)
        smear = sometimes(rng.uniform(0.4, 1.1), 0.38 if is_camera else 0.06, rng)
        return cls(
            photons=photons * (3 if is_camera else 1),
            gain_spread=sometimes(rng.uniform(0.05, 1), 0.2 if is_camera else 0.7, rng),
            read_noise=read_noise * (0.5 if smear else 1),
            uneven_pixels=sometimes(rng.uniform(0.1, 0.4), 0.35 * is_camera, rng),
            banding=(sometimes(rng.uniform(0, 0.3), 0.2, rng), sometimes(rng.uniform(0, 0.3), 0.2, rng)),
            leak=sometimes(rng.uniform(-0.08, 0.35), 0.05 if is_camera else 0.45, rng),
            smear=smear,
            blotches=sometimes(rng.uniform(0, 0.5), 0.6, rng),
            is_mosaic=is_camera and rng.random() < 0.07,
            step=sometimes(
                min(log_uniform(0.003, 0.03, rng), 1.5 * np.hypot(read_noise, 0.3 / photons**0.5)), 0.5, rng
            ),
            limits=(
                rng.uniform(-1, 0.7) * read_noise if rng.random() < 0.35 else -np.inf,
                rng.uniform(0.7, 2) if rng.random() < 0.2 and photons > 3 else np.inf,
            ),
        )

    @classmethod
    def colour_camera(cls, rng: Generator) -> "Detector":
        """One that interpolates and then sharpens. Its noise is clumped, yet has little at the coarsest scales."""
        return replace(
            cls.random(rng),
            photons=log_uniform(10, 1500, rng),
            read_noise=log_uniform(0.01, 0.3, rng),
            leak=0,
            smear=rng.uniform(0.3, 1.1),
            blotches=sometimes(rng.uniform(0, 0.3), 0.25, rng),
            sharpening=(rng.uniform(0, 1.7) ** 2, rng.uniform(0.7, 2)),
            is_mosaic=rng.random() < 0.3,
        )

    def record(self, light: np.ndarray, rng: Generator) -> np.ndarray:
        """One noisy shot."""
        counts = rng.poisson(light * self.photons)
        if self.gain_spread:
            counts = rng.gamma(counts / self.gain_spread, self.gain_spread)
        dark = rng.standard_normal(light.shape) * np.exp(rng.normal(0, self.uneven_pixels, light.shape))
        dark += rng.normal(0, self.banding[0], (len(light), 1)) + rng.normal(0, self.banding[1], light.shape[1])
        shot = light + self._correlated(counts / self.photons - light + self.read_noise * dark, rng)
        return (np.round(shot / self.step) * self.step if self.step else shot).clip(*self.limits)

    def _correlated(self, noise: np.ndarray, rng: Generator) -> np.ndarray:
        """Only the noise is blurred, since the picture's own blur is the lens's."""
        if self.is_mosaic:
            measured = np.zeros_like(noise)
            measured[rng.integers(2) :: 2, rng.integers(2) :: 2] = 1
            noise = convolve(noise * measured, _TENT, mode="mirror")
        if self.smear:
            coarse = gaussian_filter(noise, 2.2 * self.smear)
            noise = (gaussian_filter(noise, self.smear) + 2 * self.blotches * coarse) * (1 + self.smear) / 1.4
        if amount := self.sharpening[0]:
            noise = (noise + amount * (noise - gaussian_filter(noise, self.sharpening[1]))) / (1 + amount / 3)
        return noise + self.leak * (np.roll(noise, 1, 1) - noise)

    def average(self, light: np.ndarray, rng: Generator) -> np.ndarray:
        """What very many shots average to. Clipping moves that away from the light itself."""
        if np.isinf(self.limits).all():
            return light
        levels = np.linspace(light.min() ** 0.5, light.max() ** 0.5 + 1e-6, 24) ** 2
        unclipped = replace(self, limits=(-np.inf, np.inf))
        shots = unclipped.record(np.repeat(levels, 48)[:, None] * np.ones(48), rng).reshape(len(levels), -1)
        shifts = (shots.clip(*self.limits) - shots).mean(1)
        return light + np.interp(light, levels, shifts)


def with_hot_pixels(shot: np.ndarray, noise: float, rng: Generator) -> np.ndarray:
    """Single pixels far above their neighbours, and a few dead ones. `noise` is the shot's standard deviation."""
    shot, span = shot.copy(), np.ptp(shot)
    count = rng.poisson(shot.size * log_uniform(1e-4, 8e-3, rng))
    places = rng.integers(shot.shape, size=(count, 2)).T
    if rng.random() < 0.5:
        shot[*places] = shot.max() + span * rng.uniform(0, 0.8)
    else:
        shot[*places] += noise * 6 * np.exp(rng.exponential(1, count)).clip(max=max(span / (4 * noise + 1e-6), 1))
    if rng.random() < 0.3:
        shot[*rng.integers(shot.shape, size=(count // 3, 2)).T] = shot.min()
    return shot
