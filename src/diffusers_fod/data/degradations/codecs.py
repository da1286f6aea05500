"""Lossy compression."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image

from ...images import Photo
from ...images.photo import Pixels, from_unit
from .filters import planar_unit


def jpeg(image: Pixels, quality: float, rng: Generator, subsampling: str = "420") -> Pixels:
    """Compresses as JPEG. Pillow gives the same pixels, but takes longer to open a crop than to decode it."""
    import imagecodecs

    samples = np.ascontiguousarray(from_unit(image, np.uint8))
    chroma = subsampling if image.shape[2] == 3 else None
    encoded = imagecodecs.jpeg8_encode(samples, round(quality), subsampling=chroma, optimize=False)
    return planar_unit(imagecodecs.jpeg8_decode(encoded).reshape(image.shape))


def jpeg_full_colour(image: Pixels, quality: float, rng: Generator) -> Pixels:
    """Compresses as JPEG without chroma subsampling."""
    return jpeg(image, quality, rng, "444")


def jpeg_off_grid(image: Pixels, quality: float, rng: Generator) -> Pixels:
    """Compresses as a JPEG that was cropped afterwards, so that its blocks start anywhere."""
    top, left = rng.integers(16, size=2)
    return jpeg(np.pad(image, ((top, 0), (left, 0), (0, 0)), "edge"), quality, rng)[top:, left:]


def webp(image: Pixels, quality: float, rng: Generator) -> Pixels:
    encoded, original = io.BytesIO(), Photo(from_unit(image, np.uint8)).to_pil()
    original.save(encoded, "WEBP", quality=round(quality), method=1)
    return planar_unit(np.asarray(Image.open(encoded).convert(original.mode)).reshape(image.shape))
