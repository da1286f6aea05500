"""The one mask of a session: what the page shows in pink is what the models get."""

import json
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from ...images import Photo, read_photo
from ...images.masks import find_holes, grow, transparent_pixels
from ...images.photo import Pixels


@dataclass
class MaskSettings:
    """The controls' values. `strokes` are the editor's, in JSON."""

    strokes: str
    mask_file: str | None
    mask_from: str
    mask_grow: int
    fill_transparent: bool


def under_strokes(photo: Photo, found: Pixels | None, settings: MaskSettings, max_pixels: int) -> Pixels | None:
    """Returns the mask without the painted strokes: a file's marks or those that were `found`, and any transparency."""
    holes = found
    if settings.mask_file:
        mask = read_photo(settings.mask_file, max_pixels)
        holes = find_holes(mask, photo, settings.mask_from, f"The mask {settings.mask_file}")
    if settings.fill_transparent:
        holes = transparent_pixels(photo, holes)
    return None if holes is None else grow(holes, int(settings.mask_grow))


def whole_mask(photo: Photo, found: Pixels | None, settings: MaskSettings, max_pixels: int) -> Pixels | None:
    """Returns the mask with the painted strokes, or None if it is empty. page.js draws the strokes in the same way."""
    holes = under_strokes(photo, found, settings, max_pixels)
    canvas = Image.new("1", photo.size) if holes is None else Image.fromarray(holes[..., 0])
    draw, side = ImageDraw.Draw(canvas), max(photo.size)
    for stroke in json.loads(settings.strokes or "[]"):
        points, width = np.clip(stroke["points"], -1, 2) * side - 0.5, max(min(stroke["width"], 1) * side, 1)
        width += 0 if stroke["erases"] else 2 * settings.mask_grow
        draw.line(points.flatten().tolist(), not stroke["erases"], round(width))
        for point in points.tolist():
            draw.circle(point, (width - 1) / 2, not stroke["erases"])
    painted = np.array(canvas)[..., None]
    return painted if painted.any() else None
