"""The scene that a tone curve and `auto` judge: a photo without any plain frame or black bars."""

import numpy as np
import torch

from ..images.inputs import to_model_range
from ..images.photo import Pixels, bands, to_unit, with_channels
from ..networks.tone import area_weights

_SURVEYED = 256  # Pixels along each line.
_EDGE_LINES = 4  # Those over which resampling or compression can spread a frame's edge.
_PLAIN, _GRAINY, _DIFFERENT = 2.5 / 255, 12 / 255, 3.5 / 255
_SMALLEST_SCENE, _WIDEST_MARGIN = 0.2, 0.15  # Of each side.


def _frame_width(lines: Pixels) -> int:
    """Returns how many of the first rows are of one plain colour, if they end in a straight edge.

    A clear sky does not.
    """
    survey = lines[:, :: max(lines.shape[1] // _SURVEYED, 1)]
    outermost = to_unit(survey[0])
    colour = np.median(outermost, axis=0)
    spread = float(np.quantile(np.abs(outermost - colour), 0.9))
    if spread > _GRAINY / 2:
        return 0
    distances = np.abs(to_unit(survey[: round(len(lines) * (1 - _SMALLEST_SCENE))]) - colour).max(2)
    tolerance = min(_PLAIN + 2 * spread, _GRAINY)
    is_scene = (distances > tolerance).mean(1) > 0.5
    width = int(is_scene.argmax())
    outer = distances[: max(width - 2 * _EDGE_LINES, width // 2)]
    if not len(outer) or (outer > _GRAINY).mean() > 0.005:
        return 0
    # A sky's gradient leaves its first colour slowly, and a frame's edge at once.
    before, after = (
        np.median(distances[np.clip(width + shift, 0, len(distances) - 1)]) for shift in (-_EDGE_LINES, _EDGE_LINES)
    )
    if after - before < max(_DIFFERENT, tolerance):
        return 0
    return width + int((np.median(distances[width : width + _EDGE_LINES], axis=1) > 0.7 * after).argmax())


def scene_box(pixels: Pixels) -> tuple[slice, slice]:
    """Returns the rows and columns within any frames and bars."""
    edges = [0, 0, 0, 0]  # Top, right, bottom and left, which is the order of `rot90`.
    for side in (0, 1, 2, 3) * 2:  # Twice, for bars within a frame.
        box = slice(edges[0], pixels.shape[0] - edges[2]), slice(edges[3], pixels.shape[1] - edges[1])
        lines = np.rot90(pixels[box], side)
        width = _frame_width(lines) if min(lines.shape[:2]) > 4 * _EDGE_LINES else 0
        if len(lines) - width >= _SMALLEST_SCENE * pixels.shape[side % 2]:
            edges[side] += width
    for side in range(4):  # With no partner opposite, a wide one is more likely the sky above a level horizon.
        if not edges[side - 2] and edges[side] > _WIDEST_MARGIN * pixels.shape[side % 2]:
            edges[side] = 0
    return slice(edges[0], pixels.shape[0] - edges[2]), slice(edges[3], pixels.shape[1] - edges[1])


def scene_thumbnail(pixels: Pixels, channels: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the scene's thumbnail in [−1, 1], and the `Tone.window` of the whole photo around it."""
    rows, columns = scene_box(pixels)
    scene, like = pixels[rows, columns], torch.zeros(())
    height, width = scene.shape[:2]
    down, across = area_weights(height, like), area_weights(width, like).T
    parts = [
        down[:, band] @ (to_model_range(with_channels(to_unit(scene[band]), channels)) @ across)
        for band in bands(height, width)
    ]
    window = [-rows.start / height, -columns.start / width, pixels.shape[0] / height, pixels.shape[1] / width]
    return torch.stack(parts).sum(0), torch.tensor(window)
