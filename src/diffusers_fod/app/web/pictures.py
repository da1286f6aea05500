"""The pictures that the page shows."""

import base64
import io

import numpy as np
from PIL import Image

from ...images import Photo
from ...images.measured import is_dim_grey
from ...images.photo import Pixels

EDITOR_SIDE = 1600


def preview(photo: Photo, white: Photo, longest_side: int | None = None) -> Image.Image:
    """Returns 8 bits. A microscope's image is stretched until the brightest pixel of `white` is white."""
    if is_dim_grey(white.pixels):  # It would look black.
        photo = Photo((photo.pixels / np.float32(max(white.pixels.max(), 1))).clip(0, 1))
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
