"""A video's frames to upright RGB photos, and back.

Only what the model changed goes back through the colour conversion. So what it leaves alone comes back bit for bit,
also chroma, and levels beyond white that RGB cannot hold.
"""

import struct
from typing import Any

import av
import numpy as np
import torch
import torch.nn.functional as F

from ...images.colour import tags_for
from ...images.photo import Photo, Pixels, to_unit
from ...images.resampling import Size
from .reading import check_size

Planes = list[Pixels]
_FULL_RANGE, _LIMITED_RANGE = 2, 1
_IDENTITY, _BT709, _BT601 = 0, 1, 5
# The weights of red and blue in luma, by the matrix's number in H.273.
_WEIGHTS = {1: (0.2126, 0.0722), 4: (0.3, 0.11), 5: (0.299, 0.114), 6: (0.299, 0.114), 7: (0.212, 0.087)}
_WEIGHTS |= dict.fromkeys((9, 10), (0.2627, 0.0593))
# Each undoes linear interpolation: between chroma samples that lie on every other pixel, or midway between two.
_ON_PIXELS, _BETWEEN_PIXELS = (-1 / 8, 1 / 4, 3 / 4, 1 / 4, -1 / 8), (0, -1 / 4, 3 / 4, 3 / 4, -1 / 4)


def is_rgb(frame: Any) -> bool:
    return bool(frame.format.is_rgb or frame.format.has_palette)


def has_alpha(frame: Any) -> bool:
    return not frame.format.has_palette and any(component.is_alpha for component in frame.format.components)


def display_matrix(frame: Any) -> tuple[int, ...] | None:
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return struct.unpack("9i", bytes(matrix)) if matrix else None


class Orientation:
    """Turns and mirrors values as a player does."""

    def __init__(self, frame: Any) -> None:
        a, b, _, c, d, *_ = display_matrix(frame) or (1, 0, 0, 0, 1)
        self._is_sideways = abs(b) > abs(a)
        self._mirrored = tuple(axis for axis, step in enumerate((b, c) if self._is_sideways else (d, a)) if step < 0)

    def shown(self, samples: Pixels) -> Pixels:
        return np.flip(samples.swapaxes(0, 1) if self._is_sideways else samples, self._mirrored)

    def stored(self, samples: Pixels) -> Pixels:
        samples = np.flip(samples, self._mirrored)
        return samples.swapaxes(0, 1) if self._is_sideways else samples

    def turned(self, size: Size) -> Size:
        return (size[1], size[0]) if self._is_sideways else size


def planes_of(frame: Any) -> Planes:
    """Views of a planar frame's values."""
    dtype = np.dtype(np.uint8 if frame.format.components[0].bits <= 8 else "<u2")
    rows = (np.frombuffer(plane, dtype).reshape(plane.height, -1) for plane in frame.planes)
    return [samples[:, : plane.width] for samples, plane in zip(rows, frame.planes, strict=True)]


class FrameConverter:
    """Takes the layout of the first frame for the whole video.

    Attributes:
        pixel_format: the result's.
        planar_format: that of the planes, which differs only for packed RGB.
        matrix: the H.273 colour matrix to tag the result with.
        colour_range: its range, as FFmpeg numbers it.
    """

    def __init__(self, first: Any, pixel_format: str, chroma_location: str | None) -> None:
        self._size, self.orientation = (first.width, first.height), Orientation(first)
        layout = av.VideoFormat(pixel_format, 16, 16)
        self._is_rgb, self.pixel_format, self.planar_format = layout.is_rgb, pixel_format, pixel_format
        if layout.is_rgb and not layout.is_planar:
            self.planar_format = ("gbrap" if has_alpha(first) else "gbrp") + (
                "16le" if layout.components[0].bits > 8 else ""
            )
        self._halved = [axis for axis, side in ((-2, layout.chroma_height()), (-1, layout.chroma_width())) if side < 16]
        self._on_pixels = {-1: chroma_location != "center", -2: chroma_location == "topleft"}
        becomes_yuv = is_rgb(first) and not layout.is_rgb
        is_mistagged = first.colorspace == _IDENTITY and not layout.is_rgb  # As a grey PNG's frames are.
        self.matrix = _BT709 if becomes_yuv or is_mistagged else first.colorspace
        self._colour_tags = tags_for(first.color_primaries, first.color_trc)
        is_full = first.color_range == _FULL_RANGE or first.format.name.startswith("yuvj")
        self.colour_range = _LIMITED_RANGE if becomes_yuv else _FULL_RANGE if is_full else first.color_range
        self._range = _FULL_RANGE if self.colour_range == _FULL_RANGE or layout.is_rgb else _LIMITED_RANGE
        # Players take an untagged video for BT.709 from 720 lines up.
        self.assumed_matrix = self.matrix if self.matrix in _WEIGHTS else usual_matrix(self._size)
        self._top = 2 ** layout.components[0].bits - 1
        self._from_rgb, self._offsets = self._conversion(len(layout.components) < 3)

    def _conversion(self, is_grey: bool) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the matrix and the offsets that turn RGB in [0, 1] into the planes' values."""
        if self._is_rgb:
            return self._top * torch.eye(3)[[1, 2, 0]], torch.zeros(3, 1, 1)
        red, blue = _WEIGHTS[self.assumed_matrix]
        luma, unit = torch.tensor([red, 1 - red - blue, blue]), (self._top + 1) / 256
        differences = (torch.eye(3)[[2, 0]] - luma) / (2 - 2 * torch.tensor([[blue], [red]]))
        is_full = self._range == _FULL_RANGE
        spans = torch.tensor([self._top] * 3 if is_full else [219 * unit, 224 * unit, 224 * unit])[:, None]
        offsets = unit * torch.tensor([0 if is_full else 16, 128, 128])[:, None, None]
        return (spans[:1].float(), offsets[:1]) if is_grey else (spans * torch.vstack([luma, differences]), offsets)

    def to_planes(self, frame: Any) -> Planes:
        check_size(frame, self._size)
        if frame.format.name.replace("yuvj", "yuv") != self.planar_format:
            ranges = {"src_color_range": _FULL_RANGE if is_rgb(frame) else self._range, "dst_color_range": self._range}
            matrices = dict.fromkeys(("src_colorspace", "dst_colorspace"), _BT709)
            frame = frame.reformat(format=self.planar_format, interpolation="BICUBIC", **ranges, **matrices)
        return planes_of(frame)

    def to_photo(self, planes: Planes) -> Photo:
        count = len(self._offsets)
        samples = torch.empty(count, *planes[0].shape)
        for index, plane in enumerate(planes[:count]):
            values = _floats(plane) - self._offsets[index]
            for axis in self._halved if index else ():
                values = self._doubled(values, axis)
            samples[index] = values[: samples.shape[1], : samples.shape[2]]
        colours = (self._from_rgb.inverse() @ samples.flatten(1)).clamp_(0, 1).view_as(samples)
        alpha = self.orientation.shown(planes[count][..., None] / np.float32(self._top)) if planes[count:] else None
        return Photo(self.orientation.shown(colours.permute(1, 2, 0).numpy()), alpha, colour_tags=self._colour_tags)

    def with_changes(self, planes: Planes, before: Photo, after: Photo) -> Planes:
        """Returns the planes of `after`, which the models made from `before`, the photo of `planes`."""
        is_resized = after.size != before.size
        change = after.pixels if is_resized else after.pixels - before.pixels
        colours = torch.from_numpy(np.ascontiguousarray(np.moveaxis(self.orientation.stored(change), 2, 0)))
        samples = (self._from_rgb @ colours.flatten(1)).view_as(colours)
        result = []
        for index, values in enumerate(samples):
            for axis in self._halved if index else ():
                values = self._halved_along(values, axis)
            values = values + (self._offsets[index] if is_resized else _floats(planes[index]))
            result.append(values.round_().clamp_(0, self._top).numpy().astype(planes[0].dtype))
        if after.alpha is not None:
            alpha = self.orientation.stored(to_unit(after.alpha))[..., 0]
            result.append(np.rint(alpha * self._top).astype(planes[0].dtype))
        return result

    def _doubled(self, values: torch.Tensor, axis: int) -> torch.Tensor:
        wide, length = _extended(values, axis, 1), values.shape[axis]
        before, after = wide.narrow(axis, 0, length), wide.narrow(axis, 2, length)
        fractions = (0, 0.5) if self._on_pixels[axis] else (0.25, 0.25)
        return torch.stack([values.lerp(before, fractions[0]), values.lerp(after, fractions[1])], axis).flatten(
            axis - 1, axis
        )

    def _halved_along(self, values: torch.Tensor, axis: int) -> torch.Tensor:
        """Halves a chroma change along an axis. Unchanged pixels give no change, so nothing spills out of a mask."""
        wide, length = _extended(values, axis, 2), values.shape[axis]
        every_other = (..., slice(None, None, 2)) if axis == -1 else (slice(None, None, 2),)
        taps = [wide.narrow(axis, shift, length)[every_other] for shift in range(5)]
        total = torch.zeros_like(taps[0], memory_format=torch.contiguous_format)
        for tap, weight in zip(taps, _ON_PIXELS if self._on_pixels[axis] else _BETWEEN_PIXELS, strict=True):
            total.add_(tap, alpha=weight)
        return total.mul_(taps[2].abs().add_(taps[3].abs()).sign_())


def usual_matrix(size: Size) -> int:
    return _BT709 if min(size) >= 720 else _BT601


def _floats(plane: Pixels) -> torch.Tensor:
    return torch.from_numpy(plane.astype(np.float32))


def _extended(values: torch.Tensor, axis: int, reach: int) -> torch.Tensor:
    return F.pad(values[None], (reach, reach, 0, 0) if axis == -1 else (0, 0, reach, reach), "replicate")[0]
