"""Fills a print's holes at the size that suits their width, and gives the fill the print's own grain."""

from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F

from ...images.photo import Pixels, bands, from_unit, to_unit
from ...images.resampling import reduced
from ..requests import Request

_USUAL_WIDTH, _LEAST_SIDE = 10, 200
_DIRECTIONS = ((3, 2), (-2, 3), (-3, -2), (2, -3))  # Off the axes, which many scratches follow.
GRAIN_OFFSETS = [(far * down, far * across) for far in (2, 3, 5, 8, 13) for down, across in _DIRECTIONS]
GRAIN_SAMPLES, LARGEST_GRAIN = 20_000, 2.5  # The latter in standard deviations.
QUARTILE_OF_NORMAL = 0.32  # A quarter of a standard normal's values are nearer to 0 than this.


class Repair:
    """Holds the `request` for the network, which for wide holes is a smaller copy of the original one."""

    def __init__(self, original: Request) -> None:
        self._photo = photo = original.photo
        self._holes = holes = np.asarray(original.holes)
        self._factor = max(min(round(_width(holes) / _USUAL_WIDTH), min(photo.size) // _LEAST_SIDE), 1)
        if self._factor > 1:
            alpha = None if photo.alpha is None else reduced(photo.alpha, self._factor)
            photo = replace(photo, pixels=reduced(photo.pixels, self._factor), alpha=alpha)
            holes = reduced(holes, self._factor) > 0
        self.request = replace(original, photo=photo, size=photo.size, holes=holes)

    def finished(self, filled: Pixels, dtype: np.dtype) -> Pixels:
        """Returns the photo with its holes taken from `filled`, the network's result."""
        from scipy.ndimage import binary_dilation, gaussian_filter

        pixels, clips = self._photo.astype(dtype).pixels.copy(), self._photo.clips
        if not (count := np.count_nonzero(self._holes)):
            return pixels
        fill = to_unit(filled)
        smooth = gaussian_filter(fill, (1, 1, 0), truncate=2)
        is_whole = ~binary_dilation(np.asarray(self.request.holes)[..., 0])
        places = np.divmod(np.flatnonzero(self._holes)[:: max(count // GRAIN_SAMPLES, 1)], pixels.shape[1])
        # The flattest quarter tells the grain, and what is far stronger is an edge, which must not be copied.
        deviation = np.quantile(np.abs(self._grain(*places, smooth, is_whole)), 0.25) / QUARTILE_OF_NORMAL
        for rows in bands(*pixels.shape[:2]):
            down, across = np.nonzero(self._holes[rows, :, 0])
            down += rows.start
            grain = self._grain(down, across, smooth, is_whole)
            excess = np.abs(grain).mean(1, keepdims=True) / (LARGEST_GRAIN * deviation + 1e-6)
            pixels[down, across] = from_unit(
                self._at(fill, down, across) + grain / np.sqrt(1 + excess**4), dtype, clips
            )
        return pixels

    def _grain(self, down: Pixels, across: Pixels, smooth: Pixels, is_whole: Pixels) -> Pixels:
        """Returns for each place the fine detail of an undamaged one nearby.

        Neighbours copy neighbours, so clumps survive.
        """
        (height, width, channels), factor = self._photo.pixels.shape, self._factor
        grain, waiting = np.zeros((len(down), channels), np.float32), np.arange(len(down))
        for offset in factor * np.array(GRAIN_OFFSETS):
            rows, columns = down[waiting] + offset[0], across[waiting] + offset[1]
            fits = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
            fits[fits] = is_whole[rows[fits] // factor, columns[fits] // factor]
            rows, columns = rows[fits], columns[fits]
            grain[waiting[fits]] = to_unit(self._photo.pixels[rows, columns]) - self._at(smooth, rows, columns)
            waiting = waiting[~fits]
        return grain

    def _at(self, small: Pixels, down: Pixels, across: Pixels) -> Pixels:
        """Returns the (N, C) values of the smaller copy at these places of the photo."""
        if self._factor == 1 or not len(down):
            return small[down // self._factor, across // self._factor]
        grid = (2 * np.stack([across, down], axis=1) + 1) / (self._factor * np.array(small.shape[1::-1])) - 1
        image = torch.from_numpy(small).permute(2, 0, 1)[None]
        values = F.grid_sample(image, torch.from_numpy(grid).float()[None, None], "bicubic", "border", False)
        return values[0, :, 0].T.numpy()


def _width(holes: Pixels) -> float:
    """Estimates the width of holes that are lines, as about twice their area over their outline."""
    outline = np.count_nonzero(holes[1:] != holes[:-1]) + np.count_nonzero(holes[:, 1:] != holes[:, :-1])
    return 2.5 * np.count_nonzero(holes) / max(int(outline), 1)
