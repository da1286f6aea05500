"""Thin things that belong in a photo and are easily taken for cracks: whiskers, chains, rigging, twigs and grass."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from ...images.photo import Pixels, to_unit, with_channels
from .filters import log_uniform, sometimes
from .separable import gaussian

_OVERSAMPLING = 3

Strokes = Iterator[tuple[np.ndarray, float]]  # Each line's (N, 2) points and width, in pixels.


def _direction(angle: float | np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def _arc(start: np.ndarray, heading: float, length: float, bend: float, points: int = 12) -> np.ndarray:
    headings = heading + bend * np.linspace(0, 1, points)
    return start + np.cumsum(_direction(headings), axis=0) * length / points


def _hairs(centre: np.ndarray, rng: Generator) -> Strokes:
    """Yields many short lines that lie about one way, as in a beard, fur or grass."""
    heading, spread, length = rng.uniform(0, 7), rng.uniform(8, 40), log_uniform(10, 60, rng)
    disorder, width = log_uniform(0.15, 0.9, rng), log_uniform(0.4, 1.3, rng)
    for _ in range(round(log_uniform(25, 220, rng))):
        start, own = centre + rng.normal(0, spread, 2), heading + rng.normal(0, disorder)
        yield _arc(start, own, length * rng.uniform(0.5, 1.4), rng.normal(0, 1.5 * disorder)), width


def _whiskers(centre: np.ndarray, rng: Generator) -> Strokes:
    heading, bend, width = rng.uniform(0, 7), rng.normal(0, 0.5), log_uniform(0.5, 1.6, rng)
    for turn in rng.uniform(-0.6, 0.6, int(rng.integers(5, 14))):
        start = centre + 8 * _direction(heading + 2 * turn) + rng.normal(0, 2, 2)
        yield _arc(start, heading + turn, rng.uniform(30, 110), bend + rng.normal(0, 0.2)), width * rng.uniform(0.6, 1)


def _chain(centre: np.ndarray, rng: Generator) -> Strokes:
    link, heading = log_uniform(2, 9, rng), rng.uniform(0, 7)
    places = _arc(centre - 50 * _direction(heading), heading, 180, rng.normal(0, 1.5), round(180 / link))
    ring = _direction(np.linspace(0, 2 * np.pi, 9)) * link
    for index, (place, (across, down)) in enumerate(zip(places, np.diff(places, axis=0) / link, strict=False)):
        oval = ring * (0.55, 0.35 if index % 2 else 0.12)
        yield place + oval @ np.array([[across, down], [-down, across]]), max(link / 5, 0.6)


def _rigging(centre: np.ndarray, rng: Generator) -> Strokes:
    """Ropes that fan out from a mast or run side by side, some with rungs between them."""
    heading, width, fan = rng.uniform(0, 7), log_uniform(0.5, 2, rng), log_uniform(0.02, 0.35, rng)
    top, sag = centre - rng.uniform(30, 250) * _direction(heading), sometimes(rng.normal(0, 0.25), 0.4, rng)
    turns = np.cumsum(rng.uniform(0.4, 1, int(rng.integers(3, 9)))) * fan
    ropes = [_arc(top, heading + turn, 400, sag, 50) for turn in turns - turns.mean()]
    yield from ((rope, width * rng.uniform(0.7, 1.2)) for rope in ropes)
    if rng.random() < 0.3:
        yield from ((np.stack(ends), 0.7 * width) for ends in zip(ropes[0], ropes[2], strict=True))
    if rng.random() < 0.5:
        yield _arc(top, heading + rng.normal(0, fan), 400, 0), rng.uniform(3, 7)


def _twigs(centre: np.ndarray, rng: Generator) -> Strokes:
    heading = rng.uniform(0, 7)
    growing = [(centre - 45 * _direction(heading), heading, rng.uniform(2, 5))]
    while growing:
        start, heading, width = growing.pop()
        points = _arc(start, heading, rng.uniform(10, 22) + 5 * width, rng.normal(0, 0.4))
        yield np.vstack([start, points]), width
        if width > 0.6:
            growing += [(points[-1], heading + side * rng.uniform(0.1, 0.7), width * 0.68) for side in (-1, 1)]


_KINDS = (_hairs, _hairs, _whiskers, _chain, _rigging, _rigging, _twigs)


def threads(image: Pixels, count: float, rng: Generator) -> Pixels:
    """Adds `count` tufts, chains, riggings or branches, pale or dark, as a `clean_variation`."""
    size = np.array(image.shape[1::-1])
    for _ in range(round(count)):
        canvas = Image.new("L", tuple(size * _OVERSAMPLING))
        draw, faintest = ImageDraw.Draw(canvas), int(rng.integers(60, 230))
        for points, width in _KINDS[rng.integers(len(_KINDS))](rng.uniform(0.2, 0.8, 2) * size, rng):
            opacity = int(rng.integers(faintest, 256))
            draw.line((points * _OVERSAMPLING).flatten().tolist(), opacity, max(round(width * _OVERSAMPLING), 1))
        cover = gaussian(to_unit(np.asarray(canvas.reduce(_OVERSAMPLING)))[..., None], rng.uniform(0.2, 0.7))
        level = rng.uniform(0.6, 1) if rng.random() < 0.65 else rng.uniform(0, 0.25)
        tint = with_channels(1 - rng.uniform(0, 0.7) ** 2 * np.array([[[0, 0.4, 1]]], np.float32), image.shape[2])
        image = image + cover * (level * tint - image)
    return image
