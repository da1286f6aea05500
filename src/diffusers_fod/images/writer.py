"""Writes a photo in the format of its file name."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.files import PathLike, atomic
from . import deep
from .photo import ImageError, Photo

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".webp": "WEBP", ".tif": "TIFF", ".tiff": "TIFF"}
_FORMATS |= {".bmp": "BMP", ".avif": "AVIF"}
# A restored photo should not gain new compression artefacts.
_SETTINGS: dict[str, dict[str, Any]] = {
    "PNG": {"compress_level": 3},
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "AVIF": {"quality": 95, "subsampling": "4:4:4"},
}


def check_writable(photo: Photo, path: PathLike) -> str:
    """Returns the format for `path`, or raises `ImageError` where it would lose bit depth or alpha."""
    image_format = _FORMATS.get(Path(path).suffix.lower())
    if image_format is None:
        raise ImageError(f"{path}: the name must end in one of {', '.join(_FORMATS)}")
    if photo.pixels.dtype != np.uint8 and image_format not in ("PNG", "TIFF"):
        raise ImageError(f"{path}: {image_format} would cut this image to 8 bits; write PNG or TIFF")
    if photo.alpha is not None and image_format in ("JPEG", "BMP") and photo.alpha.min() < 255:
        raise ImageError(f"{path}: {image_format} cannot hold this image's transparency; write PNG, WebP or TIFF")
    return image_format


def write_photo(photo: Photo, path: PathLike) -> None:
    """Writes atomically, with the photo's depth, alpha, profile and EXIF. Float samples become 16-bit in a PNG."""
    image_format = check_writable(photo, path)
    if image_format == "BMP" and (photo.icc_profile or photo.exif):
        warnings.warn(f"{path}: BMP holds no colour profile or EXIF.", stacklevel=2)
    try:
        with atomic(path) as partial:
            if image_format == "TIFF":
                deep.encode_tiff(photo, partial)
            elif photo.pixels.dtype != np.uint8:
                deep.encode_png(photo, partial)
            else:
                image = (Photo(photo.pixels) if image_format in ("JPEG", "BMP") else photo).to_pil()
                image.save(partial, image_format, **photo.metadata(), **_SETTINGS.get(image_format, {}))
    except (OSError, ValueError) as error:
        raise ImageError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}") from error
