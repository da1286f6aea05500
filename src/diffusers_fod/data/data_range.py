"""Decides whether pairs are photos or measured data, and which range and channels that has."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..images import ImageError, read_photo
from ..images.files.discovery import array_format, is_stack
from ..images.files.stacks import open_stack
from ..images.measured import PER_IMAGE, Range, Reader, check_range, robust_range, usual_range
from ..images.photo import Pixels
from .pairing import Pair, PairingError

logger = logging.getLogger(__name__)
_SURVEYED_FILES, _SURVEYED_PLANES, _SURVEYED_PIXELS = 32, 16, 20_000
_LITTLE = 0.1  # Of its range.


def reader_for(pairs: Sequence[Pair], reader: Reader, is_auto: bool = False) -> Reader:
    """Returns `reader` with the channels and the range of measured data, or as it is for photos.

    With `is_auto`, each channel gets the robust range of the clean images. With no range at all, it gets the type's.
    """
    if reader.data_range == PER_IMAGE:
        return replace(reader, channels=1)
    try:
        first = _samples(pairs[0].clean, reader)
    except ImageError:
        if reader.data_range or is_auto or _is_array(pairs[0].clean, reader):
            raise
        return reader  # The check of every header will name it with the others.
    if first.dtype != np.uint8 or is_auto:
        values = np.concatenate(
            [part for part in (first, *_survey(pairs, reader)) if part.shape[1:] == first.shape[1:]]
        )
        bounds = robust_range(values[np.isfinite(values).all(1)])
        low, high = bounds.min(), bounds.max()
        if is_auto and not np.ptp(bounds, axis=1).any():
            raise PairingError(f"Every value of the data is {low:g}, so its range cannot be told.")
        if is_auto:
            bounds[:, 1] += bounds[:, 0] == bounds[:, 1]
            reader = replace(reader, data_range=check_range(bounds))
        elif np.size(reader.data_range) <= 2:
            _check_fit(low, high, reader.data_range or usual_range(first.dtype), bool(reader.data_range))
    if not (reader.data_range or _is_array(pairs[0].clean, reader) or _has_other_channels(pairs[0], first, reader)):
        return reader
    channels = reader.channels or first.shape[-1]
    return replace(reader, data_range=reader.data_range or usual_range(first.dtype), channels=channels)


def by_plane(pairs: Sequence[Pair], reader: Reader) -> Sequence[Pair]:
    """Splits each pair of stacks into a pair for each plane."""
    if not reader.data_range or not isinstance(pairs, list):
        return pairs
    found: list[Pair] = []
    for pair in pairs:
        clean = reader.planes(pair.clean)
        degraded = reader.planes(pair.degraded) if pair.degraded else [None] * len(clean)
        if len(degraded) != len(clean):
            raise PairingError(f"{pair.name} has {len(degraded)} planes, but its clean stack has {len(clean)}.")
        names = [f"{pair.name}, plane {number}" for number in range(len(clean))] if len(clean) > 1 else [pair.name]
        found += map(Pair, degraded, clean, names)
    return found


def _is_array(source: Any, reader: Reader) -> bool:
    return isinstance(source, os.PathLike) and bool(
        is_stack(Path(source)) or (reader.axes and array_format(Path(source)))
    )


def _samples(source: Any, reader: Reader) -> Pixels:
    """Returns an even selection of a file's pixels as they are stored, as (N, C)."""
    stack = (
        open_stack(source, reader.axes, reader.channels) if isinstance(source, Path) and array_format(source) else None
    )
    if stack and not (stack.header and stack.header.is_encoded) and math.prod(stack.size) <= reader.max_pixels:
        planes = map(stack.read, range(0, stack.planes, stack.planes // _SURVEYED_PLANES + 1))
    else:
        planes = iter([read_photo(source, reader.max_pixels).pixels])  # type: ignore[assignment]
    pixels = (plane.reshape(-1, plane.shape[2]) for plane in planes)
    return np.concatenate([part[:: len(part) // _SURVEYED_PIXELS | 1] for part in pixels])


def _survey(pairs: Sequence[Pair], reader: Reader) -> Iterator[Pixels]:
    for index in range(1, len(pairs), len(pairs) // _SURVEYED_FILES + 1):
        with suppress(ImageError):  # It is named when it is used.
            yield _samples(pairs[index].clean, reader)


def _has_other_channels(pair: Pair, samples: Pixels, reader: Reader) -> bool:
    """Whether a second or fourth channel is data. Programs mark it as alpha unasked; real alpha is equal in a pair."""
    if samples.dtype.kind == "i" or samples.shape[-1] > 4:
        return True
    if samples.shape[-1] in (1, 3):
        return False
    last = samples[..., -1]
    if pair.degraded:
        return not np.array_equal(last, _samples(pair.degraded, reader)[..., -1])
    return bool(np.isin(last, usual_range(last.dtype)).mean() < 0.5)


def _check_fit(low: float, high: float, bounds: Range, was_given: bool) -> None:
    span, advice = bounds[1] - bounds[0], "Give its range with --data_range LOW HIGH"
    if not was_given and (low < bounds[0] - span / 2 or high > bounds[1] + span / 2):
        raise PairingError(
            f"The data runs from about {low:.4g} to {high:.4g}, and floats are taken as 0 to 1. {advice}."
        )
    if high - low < _LITTLE * span:
        logger.warning(
            "The data, from about %.4g to %.4g, fills %.1f%% of the range %g to %g, so a network hardly sees it and "
            "its PSNR is inflated. %s.", low, high, 100 * (high - low) / span, *bounds, advice,
        )  # fmt: skip
