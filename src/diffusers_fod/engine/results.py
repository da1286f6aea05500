"""The way out: estimates to photos, and the one place where a result is mixed with its input."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import DTypeLike

from ..diffusion.tensors import constant
from ..images.colour import exposed
from ..images.files.metadata import at_size
from ..images.inputs import from_model_range
from ..images.photo import LUMA, Photo, Pixels, bands, from_unit, to_unit
from ..images.resampling import Size, nearest_rows, resized_rows, rows_at, rows_needed
from .options import Options
from .requests import Request
from .rows import RowQueue
from .tiles import LARGE_PHOTO_PIXELS
from .transfer import download


def working_dtype(request: Request) -> np.dtype:
    """For a result that is not final. Sixteen bits keep a large photo at half the memory, and no eye can tell."""
    is_large = request.size[0] * request.size[1] > LARGE_PHOTO_PIXELS
    return np.dtype(np.uint16 if is_large and request.photo.pixels.dtype.kind == "u" else np.float32)


class Canvas:
    """Collects the bands of one μ̂, of `height` rows in all, as `pixels` of the requested size."""

    def __init__(self, request: Request, height: int, dtype: DTypeLike, is_grey: bool = False) -> None:
        self._request, self._height, self._is_grey = request, height, is_grey
        self._waiting, self._filled, self._clips = RowQueue(), 0, request.photo.clips
        self.pixels = np.empty((*request.size[::-1], request.photo.pixels.shape[2]), dtype)

    def add(self, estimate: torch.Tensor) -> None:
        if not estimate.sum().isfinite():
            raise FloatingPointError(
                "The result is not finite (NaN or infinity): the weights are damaged, or half precision "
                "overflowed. Try float32 without fast inference (--no-fast)."
            )
        if (estimate.shape[2], self._height) != self._request.size:
            values = torch.from_numpy(self._shrunk(estimate)).permute(2, 0, 1)
        else:
            values = estimate.float().add(1).div_(2)
        if self._clips:
            values.clamp_(0, 1)
        if len(values) == 3 and (self._is_grey or self.pixels.shape[2] == 1):
            values = (values * constant(LUMA, values)[:, None, None]).sum(0, keepdim=True)
        download(values, self.pixels[self._filled : self._filled + values.shape[1]])
        self._filled += values.shape[1]

    def _shrunk(self, estimate: torch.Tensor) -> Pixels:
        """As many rows of the smaller result as can be made so far."""
        self._waiting.append(estimate)
        stop, new_height = self._filled, len(self.pixels)
        while stop < new_height and self._needed(stop, stop + 1).stop <= self._waiting.stop:
            stop += 1
        if stop == self._filled:
            return np.empty((0, *self.pixels.shape[1:]), np.float32)
        needed = self._waiting.take(self._needed(self._filled, stop), self._needed(stop, stop + 1).start)
        return resized_rows(
            from_model_range(needed, self._clips), slice(self._filled, stop), self._height, self._request.size
        )

    def _needed(self, start: int, stop: int) -> slice:
        return rows_needed(slice(start, stop), self._height, len(self.pixels))


def composite(request: Request, result: Photo | None, options: Options, dtype: DTypeLike) -> Photo:
    """The input, plainly resampled if need be, with `strength` of `result` wherever the request lets it through.

    `result` is first made `exposure` stops lighter. The mix is rounded once.
    Metadata is the input's, and so is colour that alpha hides. So is alpha, unless it has been enlarged or filled.
    """
    photo, size, changes = request.photo, request.size, request.holes
    restored, strength, exposure = result.pixels if result else None, options.strength, options.exposure
    if exposure and not photo.clips:
        raise ValueError("`exposure` is for photos, not for measured data.")
    if changes is None and photo.alpha is not None and size == photo.size and not request.fills_transparency:
        changes = photo.alpha > 0
    if restored is not None and changes is None and strength == 1 and not exposure and restored.dtype == dtype:
        pixels = restored
    else:
        pixels = np.empty((*size[::-1], photo.pixels.shape[2]), dtype)
        for rows in bands(*pixels.shape[:2]):
            before = after = rows_at(photo.pixels, rows, size, photo.clips)
            if restored is not None:
                after = exposed(to_unit(restored[rows]), exposure) if exposure else to_unit(restored[rows])
                after = _within(changes, rows, size, after, before)
            pixels[rows] = from_unit(_mix(before, after, strength), dtype, photo.clips)
    alpha = None
    if photo.alpha is not None:
        alpha = np.empty((*size[::-1], 1), dtype)
        for rows in bands(*alpha.shape[:2]):
            before = after = rows_at(photo.alpha, rows, size)
            if request.fills_transparency:
                after = np.ones_like(before)
            elif result and result.alpha is not None and size != photo.size:
                after = _within(changes, rows, size, to_unit(result.alpha[rows]), before)
            alpha[rows] = from_unit(_mix(before, after, strength), dtype)
    return replace(at_size(photo, size), pixels=pixels, alpha=alpha)


def _within(changes: Pixels | None, rows: slice, size: Size, after: Pixels, before: Pixels) -> Pixels:
    return after if changes is None else np.where(nearest_rows(changes, rows, size), after, before)


def _mix(before: Pixels, after: Pixels, strength: float) -> Pixels:
    return after if strength == 1 else before + np.float32(strength) * (after - before)
