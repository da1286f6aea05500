"""Small, bright things that belong in a photo and are easily taken for dust or scratches."""

import string
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from ...images.photo import Pixels, to_unit, with_channels
from .filters import log_uniform
from .masks import font_of_size
from .separable import gaussian

_OVERSAMPLING = 3
_SKIN = np.array([1, 0.78, 0.66])
Colour = tuple[int, ...]


def _shade(level: float, tint: np.ndarray | float = 1, opacity: float = 1) -> Colour:
    return (*(int(value) for value in np.clip(255 * level * tint * np.ones(3), 0, 255)), int(255 * opacity))


def _oval(centre: np.ndarray, across: float, down: float) -> list[float]:
    return [*(centre - (across, down)), *(centre + np.array([across, down]))]


def _eye(
    draw: ImageDraw.ImageDraw, centre: np.ndarray, unit: float, skin: float, glint: np.ndarray, opening: float
) -> None:
    dark = _shade(skin * 0.2, _SKIN)
    draw.ellipse(_oval(centre, 1.5 * unit, 1.1 * unit), _shade(skin * 0.85, _SKIN))
    draw.ellipse(_oval(centre, unit, opening * unit), _shade(min(skin * 1.1, 0.95)))
    draw.circle(centre.tolist(), opening * unit * 1.05, _shade(skin * opening * 0.6, _SKIN))
    draw.circle(centre.tolist(), 0.22 * unit, _shade(0.04))
    draw.arc(_oval(centre, 1.1 * unit, (opening + 0.1) * unit), 180, 360, dark, round(unit / 5))
    draw.circle((centre + glint[:2] * unit).tolist(), max(abs(glint[2]) * unit, 2), _shade(1))


def _face(draw: ImageDraw.ImageDraw, centre: np.ndarray, rng: Generator) -> None:
    unit, skin = _OVERSAMPLING * log_uniform(3.5, 18, rng), rng.uniform(0.35, 0.95)
    hair = _shade(rng.uniform(0.05, 0.4), _SKIN)
    draw.ellipse(_oval(np.add(centre, (0, 1.2 * unit)), 4.6 * unit, 6.2 * unit), _shade(skin, _SKIN))
    glint, opening, brow = rng.normal(0, 0.13, 3), rng.uniform(0.3, 0.55), round(unit * rng.uniform(0.15, 0.5))
    for side in (-1, 1):
        eye = np.add(centre, (2 * side * unit, 0))
        _eye(draw, eye, unit, skin, glint, opening)
        draw.arc(_oval(eye, 1.7 * unit, 1.5 * unit), 220, 320, hair, brow)
        draw.ellipse(
            _oval(np.add(centre, (0.55 * side * unit, 2.6 * unit)), 0.3 * unit, 0.15 * unit), _shade(skin * 0.4, _SKIN)
        )
    if rng.random() < 0.3:
        rim = _shade(rng.choice([0.1, 0.9]))
        for side in (-1, 1):
            draw.ellipse(
                _oval(np.add(centre, (2 * side * unit, 0)), 1.8 * unit, 1.4 * unit), None, rim, max(round(unit / 7), 2)
            )
    mouth, gap = np.add(centre, (0, 4.3 * unit)), rng.uniform(0.05, 0.5) * unit
    draw.ellipse(_oval(mouth, 1.7 * unit, gap + 0.4 * unit), _shade(skin * 0.7, np.array([1, 0.55, 0.5])))
    draw.ellipse(_oval(mouth, 1.5 * unit, gap), _shade(0.12))
    for place in np.linspace(-1, 1, 6) if gap > 0.2 * unit else ():
        draw.ellipse(
            _oval(np.add(mouth, (place * unit, -gap / 4)), 0.19 * unit, gap * (0.8 - abs(place) / 3)), _shade(0.92)
        )


def _buttons(draw: ImageDraw.ImageDraw, centre: np.ndarray, rng: Generator) -> None:
    radius, level = _OVERSAMPLING * log_uniform(2, 8, rng), rng.uniform(0.3, 1)
    step, glint = rng.normal((0, 1), 0.3) * radius * rng.uniform(2.2, 7), rng.normal(0, 0.25, 2) * radius
    for place in centre + step * np.arange(-2, rng.integers(0, 4))[:, None]:
        draw.circle((place + radius / 4).tolist(), radius * 1.1, _shade(0.1, opacity=0.7))
        draw.circle(place.tolist(), radius, _shade(level))
        draw.circle((place + glint).tolist(), radius / 3, _shade(1 if level < 0.75 else 0.5))


def _lettering(draw: ImageDraw.ImageDraw, centre: np.ndarray, rng: Generator) -> None:
    size = round(_OVERSAMPLING * log_uniform(8, 45, rng))
    word = "".join(rng.choice(list(string.ascii_letters + string.digits + " .,"), int(rng.integers(4, 14))))
    draw.text(centre.tolist(), word, _shade(rng.choice([0.05, 0.9, 1])), font_of_size(size), "mm")


def _strands(draw: ImageDraw.ImageDraw, centre: np.ndarray, rng: Generator) -> None:
    """Draws a lock of hair."""
    radius, start, level = _OVERSAMPLING * rng.uniform(15, 70), rng.uniform(0, 360), rng.uniform(0.15, 0.8)
    for _ in range(int(rng.integers(30, 90))):
        own, turn = radius * rng.uniform(0.7, 1.1), start + rng.normal(0, 15)
        box = _oval(centre + rng.normal(0, radius / 12, 2), own, own)
        draw.arc(box, turn, turn + rng.uniform(40, 110), _shade(level * log_uniform(0.4, 1.6, rng), _SKIN), 3)


_KINDS: list[Callable[[ImageDraw.ImageDraw, np.ndarray, Generator], None]] = [
    _face,
    _face,
    _buttons,
    _lettering,
    _strands,
]


def details(image: Pixels, count: float, rng: Generator) -> Pixels:
    """Adds `count` faces, rows of buttons, words or locks of hair, as a `clean_variation`."""
    size = np.array(image.shape[1::-1]) * _OVERSAMPLING
    canvas = Image.new("RGBA", tuple(size))
    for _ in range(round(count)):
        _KINDS[rng.integers(len(_KINDS))](ImageDraw.Draw(canvas), rng.uniform(0.2, 0.8, 2) * size, rng)
    small = canvas.convert("RGBa").reduce(_OVERSAMPLING).rotate(rng.normal(0, 12), Image.Resampling.BILINEAR)
    layer = gaussian(to_unit(np.asarray(small)), rng.uniform(0.3, 0.9))
    shading = 0.8 + 0.4 * gaussian(with_channels(image, 1), 3)
    return image * (1 - layer[..., 3:]) + with_channels(layer[..., :3], image.shape[2]) * shading
