"""What passes between the page's mask editor and a photo."""

import base64
import io
import json

import numpy as np
from PIL import Image, ImageDraw

from ..images import Photo
from ..images.photo import Pixels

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


def with_strokes(holes: Pixels | None, strokes: str, size: tuple[int, int]) -> Pixels | None:
    """`holes`, painted and erased as the editor's `strokes` say. None if there is neither a mask nor any paint."""
    canvas = Image.new("1", size) if holes is None else Image.fromarray(holes[..., 0])
    draw, side = ImageDraw.Draw(canvas), max(size)
    for stroke in json.loads(strokes or "[]"):
        points, width = np.clip(stroke["points"], -1, 2) * side - 0.5, max(min(stroke["width"], 1) * side, 1)
        draw.line(points.flatten().tolist(), not stroke["erases"], round(width))
        for point in points.tolist():
            draw.circle(point, (width - 1) / 2, not stroke["erases"])
    painted = np.array(canvas)[..., None]
    return None if holes is None and not painted.any() else painted
