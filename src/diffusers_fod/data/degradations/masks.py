"""Holes to be filled."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from ...images.photo import Pixels

MASK_FILL = 128 / 255


def stroke_mask(height: int, width: int, coverage: float, rng: Generator) -> Pixels:
    """(H, W, 1) booleans: random brush strokes that cover at least the share `coverage`."""
    canvas = Image.new("L", (width, height))
    draw = ImageDraw.Draw(canvas)
    while np.count_nonzero(np.asarray(canvas)) < coverage * height * width:
        for _ in range(1 + height * width // 256**2):
            moves = rng.normal(0, 25, (int(rng.integers(2, 6)), 2))
            points = rng.uniform((0, 0), (width, height)) + np.cumsum(moves, axis=0) - moves[0]
            draw.line(points.flatten().tolist(), fill=255, width=int(rng.integers(2, 18)), joint="curve")
    return np.asarray(canvas)[..., None] > 0


def mask(image: Pixels, coverage: float, rng: Generator) -> Pixels:
    """Brush strokes filled with `MASK_FILL`."""
    return np.where(stroke_mask(image.shape[0], image.shape[1], coverage, rng), MASK_FILL, image)
