"""Measured data: any number of channels, in units of its own, with values that may lie beyond its range."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from cachetools import LRUCache
from numpy.typing import DTypeLike

from ..utils.limits import MAX_PIXELS
from .files.discovery import array_format
from .files.reader import check_pixel_count, read_photo, read_size
from .files.stacks import Layout, read_layout, read_planes
from .photo import ImageError, Photo, Pixels

Range = tuple[float, float]


def check_range(bounds: Sequence[float]) -> Range:
    if len(bounds) != 2 or not -math.inf < bounds[0] < bounds[1] < math.inf:
        raise ValueError(f"`data_range` must be two ascending numbers, got {bounds}.")
    return float(bounds[0]), float(bounds[1])


def usual_range(dtype: np.dtype) -> Range:
    return (0.0, 1.0) if dtype.kind in "fb" else (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max))


@dataclass(frozen=True, eq=False)
class Measured(Photo):
    """`pixels` are float32, 0 and 1 at the ends of `data_range`, and never clipped. `stored` is what was given."""

    stored: Pixels = field(default_factory=lambda: np.empty(0), repr=False)
    data_range: Range = (0.0, 1.0)
    clips: ClassVar[bool] = False

    @classmethod
    def of(cls, samples: Pixels, data_range: Sequence[float] | None = None) -> "Measured":
        """From (H, W) or (H, W, C) numbers."""
        samples = np.asarray(samples[..., None] if samples.ndim == 2 else samples)
        if samples.ndim != 3 or not samples.size or samples.dtype.kind not in "uif":
            raise ImageError(
                f"expected (height, width, channels) numbers, got {samples.dtype} of shape {samples.shape}"
            )
        if not np.isfinite(samples).all():
            raise ImageError("has values that are not finite (NaN or infinity)")
        low, high = check_range(data_range) if data_range else usual_range(samples.dtype)
        return cls(
            ((samples.astype(float) - low) / (high - low)).astype(np.float32), stored=samples, data_range=(low, high)
        )

    def astype(self, dtype: DTypeLike) -> "Measured":
        return self

    def in_units(self, dtype: DTypeLike | None = None) -> Pixels:
        """In the data's own units and type. A sample that has not changed comes back as it was."""
        (low, high), kind = self.data_range, np.dtype(dtype or self.stored.dtype)
        values = self.pixels.astype(float) * (high - low) + low
        if self.pixels.shape == self.stored.shape:
            values = np.where(self.pixels == Measured.of(self.stored, self.data_range).pixels, self.stored, values)
        return (values if kind.kind == "f" else np.rint(values).clip(*usual_range(kind))).astype(kind)

    def rounded(self) -> "Measured":
        """As it would come back from a file."""
        return Measured.of(self.in_units(), self.data_range)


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
    data_range: Range | None = None
    axes: str | None = None
    channels: int | None = None
    _stacks: LRUCache[Path, Pixels] = field(default_factory=lambda: LRUCache(4), compare=False, repr=False)

    def layout(self, source: Any) -> Layout | None:
        """None for a file that is read as a photo."""
        path = file_of(source)
        if not (self.data_range and isinstance(path, str | os.PathLike) and array_format(Path(path))):
            return None
        layout = read_layout(Path(path), self.axes, self.channels)
        try:
            check_pixel_count(layout.size[0], layout.size[1] * layout.planes, self.max_pixels)
        except ImageError as error:
            raise ImageError(f"{path}: {error}") from error
        if self.channels not in (None, layout.channels):
            raise ImageError(
                f"{path} has {layout.channels} channel(s) as {layout.axes}, not {self.channels}; see --axes"
            )
        return layout

    def size(self, source: Any) -> tuple[int, int]:
        layout = self.layout(source)
        return layout.size if layout else read_size(source, self.max_pixels)

    def planes(self, source: Any) -> list[Any]:
        """`source` itself, or each plane of a stack."""
        layout = self.layout(source)
        if not layout or layout.planes == 1 or isinstance(source, Plane):
            return [source]
        return [Plane(Path(source), number) for number in range(layout.planes)]

    def read(self, source: Any) -> Photo:
        if not (layout := self.layout(source)):
            photo = read_photo(source, self.max_pixels)
            return self.measured(photo) if self.data_range else photo
        if (path := Path(file_of(source))) not in self._stacks:
            self._stacks[path] = read_planes(path, layout)
        try:
            return Measured.of(self._stacks[path][source.number if isinstance(source, Plane) else 0], self.data_range)
        except ImageError as error:
            raise ImageError(f"{source}: {error}") from error

    def measured(self, photo: Photo) -> Measured:
        """Alpha is a channel like the others, if that many are needed."""
        if isinstance(photo, Measured) and photo.data_range == self.data_range:
            return photo
        samples = photo.in_units() if isinstance(photo, Measured) else photo.to_array()
        samples = samples if samples.shape[2] == self.channels or photo.alpha is None else photo.pixels
        return replace(Measured.of(samples, self.data_range), **photo.metadata())


def warn_of_range(samples: Pixels, data_range: Sequence[float]) -> None:
    """Data in other units than a model's comes back as noise."""
    low, high, span = float(samples.min()), float(samples.max()), data_range[1] - data_range[0]
    if 0 < high - low < span / 200 or not data_range[0] - span < float(samples.mean()) < data_range[1] + span:
        warnings.warn(
            f"The data runs from {low:.4g} to {high:.4g}, and the model's range from {data_range[0]:g} to "
            f"{data_range[1]:g}. If their units differ, the result is meaningless.",
            stacklevel=2,
        )
