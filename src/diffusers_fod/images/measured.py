"""Measured data: any number of channels, in units of its own, with values that may lie beyond its range."""

import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..utils.limits import MAX_PIXELS
from .files.discovery import array_format
from .files.reader import check_pixel_count, read_photo, read_size
from .files.stacks import Stack, open_stack
from .hot_pixels import without_hot_pixels
from .photo import ImageError, Photo, Pixels, from_unit
from .resampling import nearest_rows, spread_into_gaps

PER_IMAGE = "image"
# The values that a network sees as −1 and 1: one pair for all channels, a pair for each, or each image's own.
Range = Any
PERCENTILES = (0.1, 99.9)
STACK_LIMIT = 400  # A stack that is read plane by plane may have this many times `max_pixels`.
SURVEYED_PIXELS = 50_000


def check_range(bounds: Range) -> Range:
    """Returns `bounds` as `PER_IMAGE`, as (low, high), or as one such pair for each channel."""
    if isinstance(bounds, str) and bounds == PER_IMAGE:
        return bounds
    with suppress(ValueError, TypeError):
        pairs = np.array(bounds, float).reshape(-1, 2)
        if len(pairs) and np.isfinite(pairs).all() and (pairs[:, 0] < pairs[:, 1]).all():
            return tuple(pairs[0].tolist()) if len(pairs) == 1 else tuple(map(tuple, pairs.tolist()))
    raise ValueError(
        f"`data_range` must be two ascending numbers, two for each channel, or {PER_IMAGE!r}; got {bounds}."
    )


def usual_range(dtype: np.dtype) -> Range:
    return (0.0, 1.0) if dtype.kind in "fb" else (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max))


def is_dim_grey(pixels: Pixels) -> bool:
    """Whether an image looks like a scientific camera's, which puts 10 to 14 bits into a grey file of 16."""
    return pixels.dtype == np.uint16 and np.atleast_3d(pixels).shape[2] == 1 and bool(pixels.max() < 2**14)


def robust_range(values: Pixels) -> Pixels:
    """Returns the (C, 2) `PERCENTILES` of (N, C) values, or their extremes where nearly all are equal."""
    bounds = np.percentile(values[:: len(values) // SURVEYED_PIXELS | 1], PERCENTILES, axis=0).T
    is_flat = bounds[:, 0] == bounds[:, 1]
    bounds[is_flat] = np.stack([values[:, is_flat].min(0), values[:, is_flat].max(0)], axis=1)
    return bounds


@dataclass(frozen=True, eq=False)
class Measured(Photo):
    """A plane whose float32 `pixels` are (value − `low`) / `span` in each channel, and are never clipped.

    Attributes:
        stored: the values as they were given.
        initial: the `pixels` that were made from them, by which a value is known to be unchanged.
    """

    stored: Any = field(default=None, repr=False)
    initial: Any = field(default=None, repr=False)
    data_range: Range = (0.0, 1.0)
    low: Any = 0.0
    span: Any = 1.0
    clips: ClassVar[bool] = False

    @classmethod
    def of(cls, samples: Pixels, data_range: Range = None) -> "Measured":
        """Scales (H, W) or (H, W, C) numbers. Those that are not finite take a neighbour's value for now."""
        samples = np.asarray(samples[..., None] if samples.ndim == 2 else samples)
        if samples.ndim != 3 or not samples.size or samples.dtype.kind not in "uif":
            raise ImageError(
                f"expected (height, width, channels) numbers, got {samples.dtype} of shape {samples.shape}"
            )
        data_range, values = check_range(data_range or usual_range(samples.dtype)), samples.astype(float)
        for plane in np.moveaxis(values, 2, 0):
            plane[:] = spread_into_gaps(plane, np.isfinite(plane))
            if data_range == PER_IMAGE:
                plane[:] = without_hot_pixels(plane)
        bounds = robust_range(values.reshape(-1, values.shape[2])) if data_range == PER_IMAGE else data_range
        low, high = np.reshape(bounds, (-1, 2)).T
        if len(low) not in (1, samples.shape[2]):
            raise ImageError(f"has {samples.shape[2]} channel(s), and `data_range` is for {len(low)}")
        # A constant channel has a span of 0, so it comes back as it is whatever the network does.
        pixels = ((values - low) / np.where(high > low, high - low, 1)).astype(np.float32)
        return cls(pixels, stored=samples, initial=pixels, data_range=data_range, low=low, span=high - low)

    def astype(self, dtype: DTypeLike) -> "Measured":
        return self

    def in_units(self, dtype: DTypeLike | None = None) -> Pixels:
        """Returns the values in the data's own units and type. NaN, and whatever has not changed, is as it was."""
        kind, values = np.dtype(dtype or self.stored.dtype), self.pixels * self.span + self.low
        stored = nearest_rows(self.stored, slice(0, len(values)), self.size)
        is_kept = ~np.isfinite(stored) | (self.pixels.shape == self.initial.shape and self.pixels == self.initial)
        if kind.kind != "f":
            values = _rounded(values, keeps_mean=self.data_range == PER_IMAGE).clip(*usual_range(kind))
        return np.where(is_kept, stored, values).astype(kind) if is_kept.any() else values.astype(kind)

    @property
    def fits_a_picture(self) -> bool:
        return self.stored.shape[2] in (1, 3) and self.stored.dtype in (np.uint8, np.uint16)

    def as_picture(self) -> Photo:
        if not self.fits_a_picture:
            raise ImageError(
                f"A picture cannot hold {self.stored.shape[2]} channel(s) of {self.stored.dtype}; use output_type='np'."
            )
        return self.as_photo()

    def as_photo(self) -> Photo:
        """Returns the values as the kind of `Photo` that they were read from."""
        values = self.in_units()
        photo = Photo.from_array(values.clip(0, 1) if values.dtype.kind == "f" else values, **self.captions())
        return photo if self.alpha is None else replace(photo, alpha=from_unit(self.alpha, photo.pixels.dtype))

    def with_missing(self, values: Pixels) -> Pixels:
        """Returns `values` with NaN wherever the data was not finite."""
        return np.where(np.isfinite(nearest_rows(self.stored, slice(0, len(values)), self.size)), values, np.nan)


def _rounded(values: Pixels, keeps_mean: bool) -> Pixels:
    """Rounds, or dithers a channel whose mean rounding would move: a ground of 0.3 counts must not become 0."""
    rounded = np.rint(values)
    for channel in range(values.shape[2] if keeps_mean else 0):
        plane = values[..., channel]
        if abs(rounded[..., channel].mean() - plane.mean()) > 0.005 * abs(plane.mean()):
            # The R2 sequence spreads the thresholds evenly, in no visible pattern.
            thresholds = np.add.outer(np.arange(len(plane)) * 0.569840291, np.arange(plane.shape[1]) * 0.754877666) % 1
            rounded[..., channel] = np.floor(plane + thresholds)
    return rounded


def with_mean_of(result: Pixels, given: Pixels) -> Pixels:
    """Scales each channel of a result about the input's darkest value, so that it holds as much light as the input."""
    floor = given.min((0, 1))
    light = np.maximum(result - floor, np.float32(1e-9))
    gain = (given.mean((0, 1), dtype=float) - floor) / light.mean((0, 1), dtype=float)
    return floor + light * gain.astype(np.float32)


class Plane(NamedTuple):
    """One plane of a stack. It stands where a file does."""

    path: Path
    number: int

    def __str__(self) -> str:
        return f"{self.path}, plane {self.number}"


def file_of(source: Any) -> Any:
    return source.path if isinstance(source, Plane) else source


@dataclass(frozen=True)
class Reader:
    """Reads photos, or with a `data_range` measured data.

    Attributes:
        channels: how many the data is known to have.
    """

    max_pixels: int = MAX_PIXELS
    data_range: Range = None
    axes: str | None = None
    channels: int | None = None
    _stacks: dict[Path, Stack] = field(default_factory=dict, compare=False, repr=False)

    @property
    def required_channels(self) -> int | None:
        """A model that scales each image by its own range takes the channels one by one, and so any number."""
        return None if self.data_range == PER_IMAGE else self.channels

    def stack(self, source: Any) -> Stack | None:
        """Returns the array in a file, or None for a file that is read as a photo."""
        file = file_of(source)
        if not (self.data_range and isinstance(file, str | os.PathLike) and array_format(path := Path(file))):
            return None
        if path not in self._stacks:
            stack = open_stack(path, self.axes, self.channels)
            try:
                check_pixel_count(*stack.size, self.max_pixels)
                check_pixel_count(stack.size[0], stack.size[1] * stack.planes, STACK_LIMIT * self.max_pixels)
            except ImageError as error:
                raise ImageError(f"{path}: {error}") from error
            if self.required_channels not in (None, stack.channels):
                raise ImageError(
                    f"{path} has {stack.channels} channel(s) as {stack.axes}, not {self.channels}; see --axes"
                )
            self._stacks[path] = stack
        return self._stacks[path]

    def size(self, source: Any) -> tuple[int, int]:
        stack = self.stack(source)
        return stack.size if stack else read_size(source, self.max_pixels)

    def planes(self, source: Any) -> list[Any]:
        """Returns `source` itself, or each plane of a stack."""
        stack = self.stack(source)
        if not stack or stack.planes == 1 or isinstance(source, Plane):
            return [source]
        return [Plane(Path(source), number) for number in range(stack.planes)]

    def read(self, source: Any) -> Photo:
        if not (stack := self.stack(source)):
            photo = read_photo(source, self.max_pixels)
            return self.measured(photo) if self.data_range else photo
        samples = stack.read(source.number if isinstance(source, Plane) else 0)
        try:
            return Measured.of(samples, self.data_range)
        except ImageError as error:
            raise ImageError(f"{source}: {error}") from error

    def measured(self, photo: Photo) -> Measured:
        """Returns a photo as measured data. Its alpha is a channel like the others, if that many are needed."""
        if isinstance(photo, Measured) and photo.data_range == self.data_range:
            return photo
        if isinstance(photo, Measured):
            samples, alpha = photo.in_units(), photo.alpha
        else:
            is_channel = photo.alpha is not None and photo.pixels.shape[2] + 1 == self.channels
            samples, alpha = (photo.to_array(), None) if is_channel else (photo.pixels, photo.astype(np.float32).alpha)
        return replace(Measured.of(samples, self.data_range), alpha=alpha, **photo.captions())


def warn_of_range(photo: Measured) -> None:
    """Warns of data that seems to be in other units than a model's, since it would come back as noise."""
    if photo.data_range != PER_IMAGE and (0 < np.ptp(photo.pixels) < 1 / 200 or not -1 < photo.pixels.mean() < 2):
        warnings.warn(
            f"The data runs from {np.nanmin(photo.stored):.4g} to {np.nanmax(photo.stored):.4g}, and the model's range "
            f"from {photo.low.min():g} to {(photo.low + photo.span).max():g}. If their units differ, the result is "
            "meaningless.",
            stacklevel=2,
        )
