"""One model's work on some photos: all that comes before and after the sampling loop."""

import math
import warnings
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..images.colour import unusual_transfer
from ..images.photo import Photo, Pixels, to_unit
from ..images.resampling import nearest_rows
from ..networks.calling import has_tone
from .batch import Batch
from .damage import find_damage
from .model import Model
from .options import Options
from .outline import enlarged_alpha
from .repair import Repair
from .requests import Request
from .results import composite, working_dtype
from .tiles import LARGE_PHOTO_PIXELS


class Restored(NamedTuple):
    """
    Attributes:
        holes: the mask that was used, given or found.
        uncertainty: float32 standard deviations, where 1 is the picture's whole range.
    """

    photo: Photo
    holes: Pixels | None = None
    uncertainty: Pixels | None = None


class Run:
    """Building it refuses what the model cannot do. Results have their input's depth, unless `as_float`."""

    def __init__(self, model: Model, requests: list[Request], options: Options, as_float: bool = False) -> None:
        self._model, self._requests, self._options = model.with_options(options), requests, options
        if isinstance(options.generator, list) and len(options.generator) != len(requests):
            raise ValueError(f"Got a list of {len(options.generator)} for `generator` and {len(requests)} images.")
        for request in requests:
            _check_photo(model, request.photo)
        self._dtypes = [np.dtype(np.float32) if as_float else request.photo.pixels.dtype for request in requests]
        is_mixed = options.strength != 1 or options.exposure
        self._working = [working_dtype(request) for request in requests] if is_mixed else self._dtypes
        self._holes = [request.holes for request in requests]
        self._repairs: list[Repair] = []
        self._batches: list[Batch] = []

    def batches(self) -> Iterator[Batch]:
        """Consecutive photos of one size, encoded. Each must be decoded before `composite`."""
        model, options, requests = self._model, self._options, self._requests
        if model.finds_damage:
            for index, request in enumerate(requests):
                holes = (
                    find_damage(model, request.photo, options.sensitivity) if request.holes is None else request.holes
                )
                self._holes[index] = holes
                self._repairs.append(Repair(request, holes))
            requests = [repair.request for repair in self._repairs]
        if options.strength == 0 and not options.return_uncertainty:
            return
        for size, group in groupby(range(len(requests)), lambda index: requests[index].photo.size):
            goes_alone = math.prod(size) * model.settings.scale**2 > LARGE_PHOTO_PIXELS or model.tiling_for(*size)
            indices, count = list(group), 1 if goes_alone else options.batch_size or 1
            for start in indices[::count]:
                span = slice(start, min(start + count, indices[-1] + 1))
                generator = options.generator[span] if isinstance(options.generator, list) else options.generator
                self._batches.append(Batch(model, requests[span], self._working[span], options, generator))
                yield self._batches[-1]

    def composite(self) -> list[Restored]:
        estimates = [pixels for batch in self._batches for pixels in batch.pixels]
        deviations = [pixels for batch in self._batches for pixels in batch.deviations]
        results = []
        for index, request in enumerate(self._requests):
            result = None
            if estimates:
                pixels = estimates[index]
                if self._repairs:
                    pixels = self._repairs[index].finished(pixels, self._working[index])
                _warn_if_black(pixels, request.photo.pixels)
                result = Photo(pixels, enlarged_alpha(self._model, request))
            photo = composite(request, result, self._options, self._dtypes[index])
            deviation = _only_within(self._holes[index], deviations[index], request) if deviations else None
            results.append(Restored(photo, self._holes[index], deviation))
        return results


def _only_within(holes: Pixels | None, deviation: Pixels, request: Request) -> Pixels:
    """At the result's size, which a repair's smaller copy has not."""
    rows = slice(0, request.size[1])
    deviation = nearest_rows(deviation, rows, request.size).clip(min=0)
    return deviation if holes is None else deviation * nearest_rows(holes, rows, request.size)


def _check_photo(model: Model, photo: Photo) -> None:
    count = photo.pixels.shape[2]
    if (count, model.channels) == (3, 1):
        raise ValueError("`image` has 3 colour channels, but this model takes 1. Convert it to grey first.")
    if count != model.channels and (count, model.channels) != (1, 3):
        raise ValueError(f"`image` has {count} channel(s), but this model takes {model.channels}.")
    if hasattr(model.network, "check_size"):
        model.network.check_size(photo.size)
    if has_tone(model.network) and (transfer := unusual_transfer(photo)):
        raise ValueError(
            f"The image is tagged as {transfer}, whose values a tone curve would misjudge. Convert it to sRGB first, "
            "or use a model that leaves the tones alone, such as photo."
        )


def _warn_if_black(result: Pixels, given: Pixels) -> None:
    after, before = (float(to_unit(pixels.max(keepdims=True)).item()) for pixels in (result, given))
    if after < 0.5 / 255 <= before / 2:
        message = "The result is entirely black. Do the weights and the scheduler's `prediction_type` belong together?"
        warnings.warn(message, stacklevel=4)
