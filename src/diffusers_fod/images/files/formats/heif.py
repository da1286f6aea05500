"""HEIC, through the `heic` extra."""

import io
from typing import Any

import numpy as np

from ....utils.extras import require
from ...photo import Photo


def heif_library() -> Any:
    return require("pillow_heif", "heic", "HEIC")


def encode_heif(photo: Photo, quality: int) -> bytes:
    """Encodes a photo. More than 8 bits are stored as 10."""
    is_deep = photo.pixels.dtype != np.uint8
    array = (photo.astype(np.uint16) if is_deep else photo).to_array()
    mode = ("L", "LA", "RGB", "RGBA")[array.shape[2] - 1] + (";16" if is_deep else "")
    image = heif_library().from_bytes(mode, photo.size, array.tobytes())
    image.info.update(photo.metadata())
    options: dict[str, Any] = {}
    if points := photo.colour_tags.get("cICP"):
        options = {"save_nclx_profile": True, "color_primaries": points[0], "transfer_characteristics": points[1]}
    stream = io.BytesIO()
    image.save(stream, quality=quality, **options)
    return stream.getvalue()
