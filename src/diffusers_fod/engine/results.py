"""Turns estimates into pixels, and mixes a result with its input."""

import math
from dataclasses import replace
from typing import NamedTuple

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
from .prints.finding import Place
from .requests import Request
from .rows import RowQueue
from .tiles import is_large
from .transfer import pixels_from_device


class Decoded(NamedTuple):
    """What a network made of one image, before it is mixed with the input.

    Attributes:
        alpha: the enlarged alpha, if the model made one.
        uncertainty: the first step's μ̂ and its learned standard deviation, if asked for.
    """

    pixels: Pixels
    alpha: Pixels | None = None
    uncertainty: tuple[Pixels, ...] = ()


class Restored(NamedTuple):
    """A finished image.

    Attributes:
        holes: the mask that was used, given or found.
        uncertainty: the expected error of `photo` as float32, where 1 is its whole range. NaN outside a mask.
        unconfirmed: the wide marks that a model found and did not fill, since they may belong to the picture.
    """

    photo: Photo
    holes: Pixels | None = None
    uncertainty: Pixels | None = None
    unconfirmed: tuple[Place, ...] = ()


def working_dtype(request: Request) -> np.dtype:
    """Returns the type for a result that will be mixed further. Sixteen bits halve a large photo's memory."""
    return np.dtype(np.uint16 if is_large(math.prod(request.size)) and request.dtype.kind == "u" else np.float32)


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
        pixels_from_device(values, self.pixels[self._filled : self._filled + values.shape[1]])
        self._filled += values.shape[1]

    def _shrunk(self, estimate: torch.Tensor) -> Pixels:
        """Shrinks an estimate, and returns as many rows of the result as can be made so far."""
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


def composite(request: Request, decoded: Decoded | None, options: Options) -> Restored:
    """Mixes `strength` of the network's result into the input, within any mask, and rounds once.

    `exposure` applies to the result before the mix. The metadata and any colour that alpha hides are the input's.
    """
    photo, size, mask, dtype = request.photo, request.size, request.holes, request.dtype
    strength, exposure, is_selection = options.strength, options.exposure, request.is_selection
    if mask is None and photo.alpha is not None and size == photo.size and not request.fills_transparency:
        mask, is_selection = photo.alpha > 0, True
    errors = np.empty((*size[::-1], photo.pixels.shape[2]), np.float32) if options.return_uncertainty else None
    is_final = mask is None and strength == 1 and not exposure and errors is None
    if decoded and is_final and decoded.pixels.dtype == dtype:
        pixels = decoded.pixels
    else:
        pixels = np.empty((*size[::-1], photo.pixels.shape[2]), dtype)
        for rows in bands(*pixels.shape[:2]):
            before = rows_at(photo.pixels, rows, size, photo.clips)
            after = _within(mask, rows, size, to_unit(decoded.pixels[rows]), before) if decoded else before
            if exposure:
                after = _within(mask if is_selection else None, rows, size, exposed(after, exposure), before)
            mixed = _mix(before, after, strength)
            pixels[rows] = from_unit(mixed, dtype, photo.clips)
            if decoded and errors is not None:
                # The network knows how far the truth lies from its first estimate. Later steps and a `strength` move
                # the result away from that estimate, and the two distances add in quadrature.
                first, deviation = (nearest_rows(part, rows, size) for part in decoded.uncertainty)
                expected = np.hypot(deviation, to_unit(first) - mixed)
                errors[rows] = _within(mask, rows, size, expected, np.full_like(expected, np.nan))
    alpha = None
    if photo.alpha is not None:
        alpha = np.empty((*size[::-1], 1), dtype)
        for rows in bands(*alpha.shape[:2]):
            before = after = rows_at(photo.alpha, rows, size)
            if request.fills_transparency:
                after = np.ones_like(before)
            elif decoded and decoded.alpha is not None and size != photo.size:
                after = _within(mask, rows, size, to_unit(decoded.alpha[rows]), before)
            alpha[rows] = from_unit(_mix(before, after, strength), dtype)
    return Restored(replace(at_size(photo, size), pixels=pixels, alpha=alpha), request.holes, errors)


def _within(mask: Pixels | None, rows: slice, size: Size, after: Pixels, before: Pixels) -> Pixels:
    return after if mask is None else np.where(nearest_rows(mask, rows, size), after, before)


def _mix(before: Pixels, after: Pixels, strength: float) -> Pixels:
    return after if strength == 1 else before + np.float32(strength) * (after - before)
