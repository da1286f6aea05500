"""Pictures for looking at results: before and after, a run's trajectory, and uncertainty."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from ..utils.files import atomic
from ..utils.paths import PathLike
from .photo import Photo, Pixels, with_channels

_GAP = 4
_COLOURS = np.array([(0, 0, 0), (70, 20, 120), (190, 50, 90), (250, 150, 20), (255, 255, 200)])
_LEGEND_HEIGHT, _LEAST_WIDTH = 30, 220


def _displayable(photo: Photo) -> Pixels:
    """Returns 8-bit RGB. Of more than three channels, it takes the first three."""
    pixels = Photo(photo.pixels[..., :3]).astype(np.uint8).pixels
    return pixels[..., [0, 1, 0]] if pixels.shape[2] == 2 else with_channels(pixels, 3)


def _join(panels: Sequence[Pixels], axis: int) -> Pixels:
    gap = np.full_like(panels[0].take(range(_GAP), axis, mode="clip"), 255)
    return np.concatenate([part for panel in panels for part in (gap, panel)][1:], axis)


def side_by_side(photos: Sequence[Photo]) -> Photo:
    """Photos of one height in a row, as 8-bit RGB."""
    profile = photos[0].icc_profile if photos[0].pixels.shape[2] == 3 else None
    return Photo(
        _join([_displayable(photo) for photo in photos], axis=1), icc_profile=profile, colour_tags=photos[0].colour_tags
    )


def grid(photos: Sequence[Photo]) -> Photo:
    """Photos of one size in about as many rows as columns."""
    columns = math.ceil(math.sqrt(len(photos)))
    cells = [*photos, *[Photo(np.full_like(_displayable(photos[0]), 255))] * (-len(photos) % columns)]
    return Photo(_join([side_by_side(cells[at : at + columns]).pixels for at in range(0, len(cells), columns)], axis=0))


def trajectory_strip(states: Sequence[Photo], estimates: Sequence[Photo]) -> Photo:
    """Returns a column for each step, with the state x_t above the estimate μ̂ that was made from it."""
    return Photo(_join([side_by_side(row).pixels for row in (states, estimates)], axis=0))


def write_trajectory_gif(states: Sequence[Photo], estimates: Sequence[Photo], path: PathLike) -> None:
    """Writes a frame for each step, with x_t beside μ̂."""
    frames = [Image.fromarray(side_by_side(step).pixels) for step in zip(states, estimates, strict=True)]
    durations = [max(3000 // len(frames), 40)] * (len(frames) - 1) + [1500]
    with atomic(path) as partial:
        frames[0].save(partial, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def heat_map(values: Pixels) -> Photo:
    """Draws the largest of each pixel's (H, W, C) values, from black to pale yellow, above a scale."""
    values = np.fmax.reduce(values, axis=2)
    top = float(np.nan_to_num(np.nanquantile(values, 0.995))) or 1.0
    width = max(values.shape[1], _LEAST_WIDTH)
    shades = np.zeros((len(values) + _LEGEND_HEIGHT, width), np.uint8)
    shades[: len(values), : values.shape[1]] = np.nan_to_num(values / top).clip(0, 1) * 255
    shades[4 - _LEGEND_HEIGHT : 12 - _LEGEND_HEIGHT] = np.linspace(0, 255, width)
    palette = [np.interp(np.arange(256), np.linspace(0, 255, len(_COLOURS)), colour) for colour in _COLOURS.T]
    image = Image.fromarray(np.stack(palette, axis=1).astype(np.uint8)[shades])
    for text, x, anchor in (("0", 2, "ld"), ("standard deviation", width / 2, "md"), (f"{top:.3g}", width - 2, "rd")):
        ImageDraw.Draw(image).text((x, image.height - 2), text, "white", anchor=anchor)
    return Photo(np.asarray(image))
