"""The pictures that the page shows."""

import base64
import io

import numpy as np
from PIL import Image

from ...images import Photo
from ...images.photo import Pixels

EDITOR_SIDE = 1600


def preview(photo: Photo, longest_side: int | None = None) -> Image.Image:
    image = photo.astype(np.uint8).to_pil()
    if longest_side:
        image.thumbnail((longest_side, longest_side))
    return image


def as_address(image: Image.Image) -> str:
    saved = io.BytesIO()
    image.save(saved, "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(saved.getvalue()).decode()}"


def pink(holes: Pixels) -> Image.Image:
    cover = Image.fromarray(holes[..., 0] * np.uint8(255))
    cover.thumbnail((EDITOR_SIDE, EDITOR_SIDE))
    image = Image.new("RGBA", cover.size, "#ff00ff")
    image.putalpha(cover)
    return image
