"""Reads and writes TIFF and .npy files one plane at a time, so that a stack can be larger than memory."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...utils.errors import cause_of
from ...utils.files import atomic
from ..photo import ImageError, Pixels
from .discovery import array_format
from .exif import ORIENTATION
from .formats.tiff_stacks import TiffHeader, create_tiff, open_tiff, read_header, read_page

_UNNAMED = set("QI")  # tifffile's letters for an axis that the file does not name.
_MOST_CHANNELS_LAST = 16


@dataclass(frozen=True)
class Layout:
    """The axes of an array. Y and X are the image, C and S its channels, and any other letters count planes."""

    shape: tuple[int, ...]
    axes: str

    def __post_init__(self) -> None:
        if (
            len(self.axes) != len(self.shape)
            or self.axes.count("Y") != 1
            or self.axes.count("X") != 1
            or 0 in self.shape
        ):
            raise ImageError(
                f"has the shape {self.shape}, and its axes are not known. Name each with `axes` (--axes): Y and X for "
                "the picture, C for channels, and Z or T for a stack, as in YXC, CYX or ZYX."
            )

    @property
    def _order(self) -> list[int]:
        """The axes as planes, rows, columns and channels."""
        return sorted(range(len(self.axes)), key=lambda at: {"Y": 1, "X": 2, "C": 3, "S": 3}.get(self.axes[at], 0))

    @property
    def size(self) -> tuple[int, int]:
        return self.shape[self.axes.index("X")], self.shape[self.axes.index("Y")]

    @property
    def channels(self) -> int:
        return math.prod(length for axis, length in zip(self.axes, self.shape, strict=True) if axis in "CS")

    @property
    def planes(self) -> int:
        return math.prod(self.shape) // (math.prod(self.size) * self.channels)

    def to_planes(self, array: Pixels) -> Pixels:
        """Returns the array, or a part of it with all its axes, as (planes, H, W, C)."""
        return array.transpose(self._order).reshape(-1, *self.size[::-1], self.channels)


@dataclass(frozen=True)
class Stack(Layout):
    """An array in a file, which holds it in equal chunks along its leading axes. It keeps no file open.

    Attributes:
        chunks: each chunk's offset in the file.
        is_raw: the chunks are plain values. Otherwise they are TIFF pages, and None is one that is missing.
        header: that of a TIFF.
    """

    path: Path
    dtype: np.dtype
    chunks: Sequence[int | None] = field(repr=False)
    is_raw: bool = True
    header: TiffHeader | None = field(default=None, repr=False)
    order: Any = "C"

    def read(self, number: int) -> Pixels:
        """Returns one plane as (H, W, C) values."""
        chunks, inner = self._locate(number)
        try:
            parts = np.stack([self._chunk(chunk, chunks.ndim, "r")[inner] for chunk in chunks.flat])
        except Exception as error:  # Decoders fail in many ways.
            raise ImageError(f"{self.path}: {cause_of(error)}") from error
        plane = self.to_planes(parts.reshape(*chunks.shape, *parts.shape[1:]))[0]
        return np.array(plane, self.dtype.newbyteorder("="), order="C")

    def write(self, number: int, plane: Pixels) -> None:
        chunks, inner = self._locate(number)
        shape = [self.shape[at] if self.axes[at] in "YXCS" else 1 for at in self._order]
        block = plane.reshape(shape).transpose(np.argsort(self._order))
        for chunk, part in zip(chunks.flat, block.reshape(chunks.size, *block.shape[chunks.ndim :]), strict=True):
            self._chunk(chunk, chunks.ndim, "r+")[inner] = part

    def _locate(self, number: int) -> tuple[Pixels, tuple[slice, ...]]:
        """Returns the numbers of the chunks that a plane lies in, and its place within each of them."""
        counted = [at for at, axis in enumerate(self.axes) if axis not in "YXCS"]
        position = dict(zip(counted, np.unravel_index(number, [self.shape[at] for at in counted]), strict=True))
        index = tuple(
            slice(position[at], position[at] + 1) if at in position else slice(None) for at in range(len(self.axes))
        )
        leading = next(at for at in range(len(self.axes) + 1) if math.prod(self.shape[:at]) == len(self.chunks))
        return np.asarray(np.arange(len(self.chunks)).reshape(self.shape[:leading])[index[:leading]]), index[leading:]

    def _chunk(self, number: int, leading_axes: int, mode: Any) -> Pixels:
        """Returns one chunk. It is mapped anew each time, since a lasting map's pages would stay in memory."""
        offset, shape = self.chunks[number], self.shape[leading_axes:]
        if offset is None:
            return np.zeros(shape, self.dtype)
        if self.is_raw:
            return np.memmap(self.path, self.dtype, mode, offset, shape, self.order)
        return read_page(self.path, offset).reshape(shape)


def open_stack(path: Path, axes: str | None = None, channels: int | None = None) -> Stack:
    """Reads the header alone. `axes` overrides the file's own, and a model's `channels` may settle an open axis."""
    try:
        if array_format(path) == "NPY":
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            shape, own_axes, order = array.shape, "Q" * array.ndim, "C" if array.flags.c_contiguous else "F"
            storage: dict[str, Any] = {"dtype": array.dtype, "chunks": [array.offset], "order": order}
        else:
            shape, own_axes, storage = read_header(path)
        return Stack(shape, axes.upper() if axes else guessed_axes(shape, own_axes, channels), path, **storage)
    except Exception as error:
        raise ImageError(f"{path}: {cause_of(error)}") from error


def guessed_axes(shape: Sequence[int], axes: str, channels: int | None) -> str:
    """Fills in the axes that a file leaves unnamed. Returns "" if there are two readings."""
    if len(shape) == 2:
        return "YX"
    # Where the channels are named, an unnamed axis can only count planes. So does a first axis of several series.
    if not _UNNAMED & set(axes.removeprefix("I") if len(shape) > 3 else axes) or set("CS") & set(axes):
        return axes
    fits = [name for name, at in (("CYX", 0), ("YXC", 2)) if len(shape) == 3 and shape[at] == channels]
    if fits:
        return fits[0] if len(fits) == 1 else ""
    # Channels come last, and are far fewer than rows and columns. Leading planes could be either.
    if len(shape) > 2 and shape[-1] <= _MOST_CHANNELS_LAST and 2 * shape[-1] <= min(shape[-3:-1]):
        return "Z" * (len(shape) - 3) + "YXC"
    return "Z" * (len(shape) - 2) + "YX" if channels == 1 or math.prod(shape[:-2]) == 1 else ""


@contextmanager
def created_like(stack: Stack, path: Path, size: tuple[int, int], dtype: np.dtype) -> Iterator[Stack]:
    """Yields an empty stack to write planes of this size and type into, with the header of `stack` put right."""
    shape = tuple(dict(zip("XY", size, strict=True)).get(*pair) for pair in zip(stack.axes, stack.shape, strict=True))
    dtype = dtype.newbyteorder(stack.header.byte_order if stack.header else "<")
    with atomic(path) as partial:
        # A full disk would end the process with a bus error, since the file is written through a map.
        if (needed := math.prod(shape) * dtype.itemsize) > shutil.disk_usage(partial.parent).free:
            raise OSError(f"{path} needs {needed / 1e9:.3g} GB, which that disk does not have free")
        if path.suffix.lower() == ".npy":
            chunks = [np.lib.format.open_memmap(partial, "w+", dtype, shape).offset]
        else:
            factors = size[0] / stack.size[0], size[1] / stack.size[1]
            chunks = create_tiff(partial, stack.header, shape, stack.axes, dtype, factors, str(stack.path))
        yield replace(stack, shape=shape, path=partial, dtype=dtype, chunks=chunks, is_raw=True, order="C")


def is_document(path: Path, axes: str | None) -> bool:
    """Whether a TIFF's pages are pictures, each with its own colours and orientation, and no planes of an array."""
    if array_format(path) != "TIFF":
        return False
    with open_tiff(path) as file:
        if file.is_imagej or file.is_ome:
            return False
        pages = [series.keyframe for series in file.series]
        is_pictorial = any(page.photometric > 2 or page.tags.valueof(ORIENTATION, 1) != 1 for page in pages)
        is_array = file.is_shaped and len({(series.shape, series.dtype) for series in file.series}) == 1
        has_open_axes = any(series.axes in ("QYX", "IYX") for series in file.series)
        return is_pictorial or not (axes or (is_array and not has_open_axes))
