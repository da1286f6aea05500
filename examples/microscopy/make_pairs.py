"""Generates the noisy and clean pairs that the bundled `microscopy` trains on.

python examples/microscopy/make_pairs.py CID22-512/training -o data/microscopy
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from detectors import Detector, with_hot_pixels
from numpy.random import Generator
from scipy.ndimage import laplace
from specimens import photograph, random_field, specimen
from tqdm import tqdm

from diffusers_fod import read_photo
from diffusers_fod.data import clean_images
from diffusers_fod.data.degradations.filters import log_uniform, sometimes
from diffusers_fod.images.photo import to_unit, with_channels

KINDS = {"specimen": 0.68, "soft photo": 0.14, "sharp photo": 0.14, "empty": 0.04}
# Fractions of the pairs.
COLOUR_CAMERAS = 0.22
HARD_PAIRS = 0.08


def make_pair(photos: Sequence[np.ndarray], side: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """A noisy shot and the average of endless ones, scaled so that the shot spans about 0 to 1."""
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    detector = Detector.colour_camera(rng) if rng.random() < COLOUR_CAMERAS else Detector.random(rng)
    if kind == "specimen":
        light = specimen(side, rng)
    elif kind == "empty":
        light = np.full((side, side), log_uniform(0.005, 30, rng) / detector.photons)
    else:
        light = photograph(photos[rng.integers(len(photos))], side, kind == "sharp photo", rng)
    if kind in ("specimen", "soft photo"):
        uneven = np.exp(random_field(side, 40, rng) * sometimes(rng.uniform(0, 0.4), 0.5, rng))
        light = light + sometimes(log_uniform(0.002, 0.5, rng), 0.85, rng) * uneven
    if kind == "sharp photo" and rng.random() < 0.6:
        detector = Detector(read_noise=log_uniform(0.015, 0.25, rng), limits=(0, 1) if rng.random() < 0.5 else (-9, 9))
    if kind != "empty" and rng.random() < (0.22 if kind == "sharp photo" else 0.03):  # Nothing to remove.
        detector = Detector(step=sometimes(1 / 255, 0.5 * (kind != "sharp photo"), rng))
    light = light.astype(float).clip(0, 1e3)
    noisy, clean = detector.record(light, rng), detector.average(light, rng)
    low, span = robust_scale(noisy)
    if rng.random() < 0.14:
        noisy = with_hot_pixels(noisy, max(float((noisy - clean).std()), 0.005 * span), rng)
    return ((noisy - low) / span).astype(np.float32), ((clean - low) / span).astype(np.float32)


def make_hard_pair(photos: Sequence[np.ndarray], side: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """What is easiest to get wrong: fine texture that looks like noise, or a few photons that look like spots."""
    if rng.random() < 0.15:
        light = np.full((side, side), log_uniform(5e-4, 0.05, rng))
        detector = Detector(photons=1, gain_spread=sometimes(rng.uniform(0.05, 1), 0.4, rng))
    else:
        windows = [photograph(photos[index], side, True, rng) for index in rng.integers(len(photos), size=5)]
        light = max(windows, key=lambda window: np.abs(laplace(window)).mean()).astype(float)
        detector = Detector(read_noise=sometimes(log_uniform(0.01, 0.15, rng), 0.3, rng))
    noisy = detector.record(light, rng)
    low, span = robust_scale(noisy)
    return ((noisy - low) / span).astype(np.float32), ((light - low) / span).astype(np.float32)


def robust_scale(shot: np.ndarray) -> tuple[float, float]:
    """The offset and the span by which the model scales a plane."""
    low, high = np.quantile(shot, (0.001, 0.999))
    return low, high - low or np.ptp(shot) or 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("photos", type=Path, help="a folder of clean photos")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a new folder, which gets LQ and GT")
    parser.add_argument("--count", type=int, default=24_000)
    parser.add_argument("--side", type=int, default=160)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    photos = [with_channels(to_unit(read_photo(pair.clean).pixels), 1)[..., 0] for pair in clean_images(options.photos)]
    for half in ("LQ", "GT"):
        (options.output / half).mkdir(parents=True)
    for index in tqdm(range(options.count), unit="pair", disable=None):
        make = make_hard_pair if index < HARD_PAIRS * options.count else make_pair
        pair = make(photos, options.side, np.random.default_rng([options.seed, index]))
        for half, image in zip(("LQ", "GT"), pair, strict=True):
            np.save(options.output / half / f"{index:05}.npy", image)


if __name__ == "__main__":
    main()
