"""One photo's mask: what the page shows in pink is what the models get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from ...images.photo import Pixels

# From page.js, oldest first: a stroke's `points`, `width` and `erases`, or the names of the layers that it `clears`.
Edits = Sequence[dict[str, Any]]


def cleared_layers(edits: Edits) -> set[str]:
    return {name for edit in edits for name in edit.get("clears", ())}


def painted(holes: Pixels, edits: Edits, growth: int) -> Pixels:
    """Returns (H, W, 1) `holes` with the strokes since the last clearing. page.js draws them in the same way."""
    canvas, side = Image.fromarray(holes[..., 0]), max(holes.shape[:2])
    draw, start = ImageDraw.Draw(canvas), max((at + 1 for at, edit in enumerate(edits) if "clears" in edit), default=0)
    for stroke in edits[start:]:
        points, width = np.clip(stroke["points"], -1, 2) * side - 0.5, max(min(stroke["width"], 1) * side, 1)
        width += 0 if stroke["erases"] else 2 * growth
        draw.line(points.flatten().tolist(), not stroke["erases"], round(width))
        for point in points.tolist():
            draw.circle(point, (width - 1) / 2, not stroke["erases"])
    return np.array(canvas)[..., None]
