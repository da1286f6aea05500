"""Lossy compression."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image

from ...images import Photo
from ...images.photo import Pixels, from_unit, to_unit


def _saved(image: Pixels, image_format: str, **options: int) -> Pixels:
    encoded = io.BytesIO()
    original = Photo(from_unit(image, np.uint8)).to_pil()
    original.save(encoded, image_format, **options)
    return to_unit(np.asarray(Image.open(encoded).convert(original.mode))).reshape(image.shape)


def jpeg(image: Pixels, quality: float, rng: Generator) -> Pixels:
    return _saved(image, "JPEG", quality=round(quality))


def jpeg_full_colour(image: Pixels, quality: float, rng: Generator) -> Pixels:
    """JPEG without chroma subsampling."""
    return _saved(image, "JPEG", quality=round(quality), subsampling=0)


def jpeg_off_grid(image: Pixels, quality: float, rng: Generator) -> Pixels:
    """A JPEG that was cropped afterwards, so that its blocks start anywhere."""
    top, left = rng.integers(16, size=2)
    return jpeg(np.pad(image, ((top, 0), (left, 0), (0, 0)), "edge"), quality, rng)[top:, left:]


def webp(image: Pixels, quality: float, rng: Generator) -> Pixels:
    return _saved(image, "WEBP", quality=round(quality), method=1)
