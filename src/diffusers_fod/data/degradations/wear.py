"""What time does to a print: its tone, and its cracks, scratches and dust."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from ...images.photo import Pixels, to_unit, with_channels
from .filters import clouds, log_uniform, sometimes
from .separable import gaussian

_OVERSAMPLING = 2
_AREA = 100**2  # Amounts are given for this many pixels.


def _warm(amount: float, channels: int) -> Pixels:
    return with_channels(1 - amount * np.array([[[0, 0.4, 1]]], np.float32), channels)


def aged(image: Pixels, fading: float, rng: Generator) -> Pixels:
    """Turns a photo grey or sepia, or leaves a trace of colour, and fades it. It is meant as a `clean_variation`."""
    grey = with_channels(image, 1)
    picture = (grey + (image - grey) * sometimes(rng.uniform(0, 0.6), 0.2, rng)).clip(0, 1) ** rng.uniform(0.7, 1.4)
    black, white = fading * rng.uniform(0, 0.6), 1 - fading * rng.uniform(0.1, 0.7)
    return (black + (white - black) * picture) * _warm(max(rng.uniform(-0.1, 0.35), 0), image.shape[2])


def _path(start: np.ndarray, heading: float, length: float, jag: float, rng: Generator) -> np.ndarray:
    stride = log_uniform(2, 7, rng)
    count = max(round(length / stride), 2)
    headings = heading + np.cumsum(rng.normal(0, jag * rng.uniform(0.05, 0.4), count)) + rng.normal(0, jag, count)
    return start + np.cumsum(stride * np.stack([np.cos(headings), np.sin(headings)], axis=1), axis=0)


def _branches(size: np.ndarray, width: float, jag: float, rng: Generator) -> Iterator[tuple[np.ndarray, float]]:
    """Yields a line's points and width, and then those of the lines that split from it."""
    heading = rng.uniform(0, 2 * np.pi) if rng.random() < 0.75 else rng.integers(4) * np.pi / 2 + rng.normal(0, 0.05)
    length = log_uniform(30, 260, rng) + 8 * width
    start = rng.uniform((0, 0), size) - length / 2 * np.array([np.cos(heading), np.sin(heading)])
    yield (trunk := _path(start, heading, length, jag, rng)), width
    for _ in range(rng.poisson(2.5 * jag)):
        fork, turn = trunk[rng.integers(len(trunk))], rng.choice([-1, 1]) * rng.uniform(0.3, 1.5)
        yield _path(fork, heading + turn, log_uniform(8, 70, rng), jag, rng), width * rng.uniform(0.3, 0.9)


def _lines(shape: tuple[int, ...], count: int, width: float, jag: float, rng: Generator) -> Pixels:
    """Returns the (H, W, 1) opacity of lines that swell and thin."""
    size = np.array(shape[1::-1])
    canvas = Image.new("L", tuple(size * _OVERSAMPLING))
    draw, swelling = ImageDraw.Draw(canvas), rng.uniform(0.2, 1) * min(jag + 0.1, 0.55)
    for _ in range(count):
        for points, own in _branches(size, width * rng.uniform(0.6, 1.3), jag, rng):
            widths = _OVERSAMPLING * own * np.exp(rng.normal(0, swelling, len(points)))
            ends = (points * _OVERSAMPLING).tolist()
            for first, second, wide in zip(ends, ends[1:], widths.tolist(), strict=False):
                draw.line([*first, *second], 255, max(round(wide), 1))
                if wide > 4:
                    draw.circle(second, wide / 2 - 0.5, 255)
    return to_unit(np.asarray(canvas.reduce(_OVERSAMPLING)))[..., None]


def _count(amount: float, shape: tuple[int, ...], rng: Generator) -> int:
    return max(int(rng.poisson(amount * shape[0] * shape[1] / _AREA)), int(amount > 0))


def _mottle(shape: tuple[int, ...], grain: float, rng: Generator) -> Pixels:
    return clouds(shape[0], shape[1], max(round(max(shape[:2]) / grain), 2), rng)


def _relief(cover: Pixels, width: float, rng: Generator) -> Pixels:
    """Returns `cover` moved to one side, where a raised edge casts its shadow."""
    angle, distance = rng.uniform(0, 2 * np.pi), rng.uniform(1, 2) + width / 3
    return np.roll(cover, (round(distance * np.sin(angle)), round(distance * np.cos(angle))), (0, 1))


def _paper(channels: int, rng: Generator) -> Pixels:
    return rng.uniform(0.82, 1) * _warm(rng.uniform(0, 0.6) ** 2 * 1.2, channels)


def cracks(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds about `amount` jagged, branching cracks in 100×100 pixels, through which the paper shows."""
    width, softness = log_uniform(0.8, 4.5, rng) if rng.random() < 0.8 else rng.uniform(4, 10), rng.uniform(0.35, 0.9)
    cover = _lines(image.shape, _count(amount, image.shape, rng), width, rng.uniform(0.08, 0.65), rng)
    if width > 2 and rng.random() < 0.7:  # Flakes have broken from its edges.
        spread = gaussian(cover, width / 3)
        cover = np.clip(5 * (spread * (1 + 1.2 * _mottle(image.shape, 1 + width / 2, rng)) - 0.3), 0, 1)
    wear = rng.uniform(0, 0.6) * _mottle(image.shape, 25, rng) + rng.uniform(0.1, 0.7) * _mottle(image.shape, 2.5, rng)
    opacity = gaussian(cover * np.clip(rng.uniform(0.35, 1.1) + wear, 0, 1), softness * max(width / 5, 1))
    if rng.random() < 0.45:
        image = image * (1 - rng.uniform(0.1, 0.5) * gaussian(_relief(cover, width, rng), softness))
    return image + opacity * (_paper(image.shape[2], rng) - image)


def creases(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds fine folds that have not broken through: a dark line, often beside a light one."""
    width = log_uniform(0.7, 2.5, rng)
    cover = _lines(image.shape, _count(amount, image.shape, rng), width, rng.uniform(0.15, 0.5), rng)
    cover = gaussian(cover * np.clip(0.8 + 0.7 * _mottle(image.shape, 12, rng), 0, 1), rng.uniform(0.4, 0.9))
    image = image * (1 - log_uniform(0.18, 0.8, rng) * cover)
    return image + sometimes(rng.uniform(0, 0.3), 0.6, rng) * _relief(cover, width, rng) * (1 - image)


def crazing(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds a web of the finest cracks.

    Each is a faint ridge, lit from one side, that breaks through only here and there.
    """
    width = log_uniform(0.5, 1.4, rng)
    cover = _lines(image.shape, _count(amount, image.shape, rng), width, rng.uniform(0.12, 0.45), rng)
    cover = gaussian(cover * np.exp(rng.uniform(0.2, 0.8) * _mottle(image.shape, 20, rng)), rng.uniform(0.35, 0.75))
    broken = np.exp(rng.uniform(0.2, 0.9) * _mottle(image.shape, log_uniform(3, 15, rng), rng))
    image = image * (1 - np.minimum(rng.uniform(0, 0.5) * _relief(cover, 0, rng), 0.6))
    return image + np.minimum(log_uniform(0.15, 0.8, rng) * cover * broken, 0.9) * (_paper(image.shape[2], rng) - image)


def hairlines(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds thin, nearly straight scratches, light or dark."""
    cover = _lines(image.shape, _count(amount, image.shape, rng), log_uniform(0.6, 2.5, rng), rng.uniform(0, 0.1), rng)
    opacity = np.clip(
        rng.uniform(0.3, 1) + rng.uniform(0.1, 0.6) * _mottle(image.shape, log_uniform(2, 12, rng), rng), 0, 1
    )
    colour = _paper(image.shape[2], rng) if rng.random() < 0.75 else rng.uniform(0, 0.2)
    return image + gaussian(cover * opacity, rng.uniform(0.3, 0.7)) * (colour - image)


def dust(image: Pixels, amount: float, rng: Generator) -> Pixels:
    """Adds about `amount` specks and fibres in 100×100 pixels, light or dark."""
    size, largest = np.array(image.shape[1::-1]), log_uniform(1, 3, rng)
    canvas = Image.new("L", tuple(size * _OVERSAMPLING))
    draw = ImageDraw.Draw(canvas)
    for _ in range(_count(amount, image.shape, rng)):
        centre, radius, level = rng.uniform((0, 0), size), log_uniform(0.5, largest, rng), int(rng.integers(90, 256))
        if rng.random() < 0.15:
            fibre = _path(centre, rng.uniform(0, 7), rng.uniform(5, 18), 0.7, rng)
            draw.line((fibre * _OVERSAMPLING).flatten().tolist(), level, 2)
        for spot in centre + rng.normal(0, radius / 2, (3, 2)):
            draw.circle((spot * _OVERSAMPLING).tolist(), radius * rng.uniform(0.5, 1) * _OVERSAMPLING, level)
    cover = gaussian(to_unit(np.asarray(canvas.reduce(_OVERSAMPLING)))[..., None], rng.uniform(0.3, 0.7))
    return image + cover * ((_paper(image.shape[2], rng) if rng.random() < 0.7 else rng.uniform(0, 0.2)) - image)
