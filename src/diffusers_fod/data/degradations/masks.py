"""Holes to be filled."""

import string
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from ...images.photo import Pixels

MASK_FILL = 128 / 255
_LETTERS = list(string.ascii_letters + string.digits)

Mark = Callable[[ImageDraw.ImageDraw, np.ndarray, Generator], None]


def _drawn(mark: Mark, height: int, width: int, coverage: float, rng: Generator) -> Pixels:
    """Returns (H, W, 1) booleans: marks that cover at least the fraction `coverage`."""
    canvas = Image.new("L", (width, height))
    draw, size = ImageDraw.Draw(canvas), np.array([width, height])
    while np.count_nonzero(np.asarray(canvas)) < coverage * height * width:
        for _ in range(1 + height * width // 256**2):
            mark(draw, size, rng)
    return np.asarray(canvas)[..., None] > 0


def _stroke(draw: ImageDraw.ImageDraw, size: np.ndarray, rng: Generator) -> None:
    moves = rng.normal(0, 25, (int(rng.integers(2, 6)), 2))
    points = rng.uniform((0, 0), size) + np.cumsum(moves, axis=0) - moves[0]
    draw.line(points.flatten().tolist(), fill=255, width=int(rng.integers(2, 18)), joint="curve")


def _scratch(draw: ImageDraw.ImageDraw, size: np.ndarray, rng: Generator) -> None:
    headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, rng.uniform(0, 0.4), int(rng.integers(3, 14))))
    path = np.cumsum(12 * np.stack([np.cos(headings), np.sin(headings)], axis=1), axis=0)
    points = rng.uniform((0, 0), size) + path - path[len(path) // 2]
    draw.line(points.flatten().tolist(), fill=255, width=int(rng.integers(1, 9)), joint="curve")


@cache
def font_of_size(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def _word(draw: ImageDraw.ImageDraw, size: np.ndarray, rng: Generator) -> None:
    word, height = "".join(rng.choice(_LETTERS, int(rng.integers(2, 8)))), int(rng.integers(12, 48))
    corner = rng.uniform((0, 0), size) - (height * len(word) / 4, height / 2)
    draw.text(tuple(corner), word, fill=255, font=font_of_size(height), stroke_width=int(rng.integers(3)))


def _blob(draw: ImageDraw.ImageDraw, size: np.ndarray, rng: Generator) -> None:
    centre, radii = rng.uniform((0, 0), size), rng.uniform(2, 20) * rng.uniform(0.6, 1, 2)
    shape = draw.rectangle if rng.random() < 0.2 else draw.ellipse
    shape([*(centre - radii), *(centre + radii)], fill=255)


def stroke_mask(height: int, width: int, coverage: float, rng: Generator) -> Pixels:
    """Returns (H, W, 1) booleans: random brush strokes that cover at least the fraction `coverage`."""
    return _drawn(_stroke, height, width, coverage, rng)


def _holed(mark: Mark, image: Pixels, coverage: float, rng: Generator) -> Pixels:
    return np.where(_drawn(mark, image.shape[0], image.shape[1], coverage, rng), MASK_FILL, image)


def mask(image: Pixels, coverage: float, rng: Generator) -> Pixels:
    """Draws brush strokes filled with `MASK_FILL`."""
    return _holed(_stroke, image, coverage, rng)


def scratches(image: Pixels, coverage: float, rng: Generator) -> Pixels:
    """Draws long lines, up to 8 pixels wide."""
    return _holed(_scratch, image, coverage, rng)


def words(image: Pixels, coverage: float, rng: Generator) -> Pixels:
    """Draws words, as of a caption or a date stamp."""
    return _holed(_word, image, coverage, rng)


def blobs(image: Pixels, coverage: float, rng: Generator) -> Pixels:
    """Draws spots and patches, up to 40 pixels wide."""
    return _holed(_blob, image, coverage, rng)
