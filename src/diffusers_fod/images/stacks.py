"""TIFF and .npy files as planes of any number of channels, and the same kind of file again."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..utils.atomic import atomic
from ..utils.errors import cause_of
from .discovery import array_format
from .photo import ImageError, Pixels

_UNNAMED = set("QI")  # tifffile's letters for an axis that the file does not name.


@dataclass(frozen=True)
class Layout:
    """
    Attributes:
        axes: a letter for each of `shape`: Y, X, C or S for channels, and any other for those that count planes.
        tiff: what `tifffile.imwrite` needs to write this kind of TIFF. None for .npy.
        is_encoded: its samples stand for colours, as those of a palette or of CMYK do.
    """

    shape: tuple[int, ...]
    axes: str
    tiff: dict[str, Any] | None = field(default=None, compare=False)
    is_encoded: bool = False

    @property
    def _order(self) -> list[int]:
        """The axes as planes, rows, columns and channels."""
        return sorted(
            range(len(self.axes)), key=lambda index: {"Y": 1, "X": 2, "C": 3, "S": 3}.get(self.axes[index], 0)
        )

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
        """As (planes, H, W, C)."""
        return array.transpose(self._order).reshape(self.planes, *self.size[::-1], self.channels)

    def from_planes(self, planes: Pixels) -> Pixels:
        """The inverse, also for planes that have been enlarged."""
        sides = {"Y": planes.shape[1], "X": planes.shape[2]}
        ordered = [sides.get(self.axes[index], self.shape[index]) for index in self._order]
        return planes.reshape(ordered).transpose(np.argsort(self._order))


def read_layout(path: Path, axes: str | None = None, channels: int | None = None) -> Layout:
    """From the header. `axes` overrides the file's own, and a model's `channels` may settle what it leaves open."""
    try:
        if array_format(path) == "NPY":
            shape = np.load(path, mmap_mode="r", allow_pickle=False).shape
            layout = Layout(shape, "YX" if len(shape) == 2 else "Q" * len(shape))
        else:
            layout = _tiff_layout(path)
    except Exception as error:
        raise ImageError(f"{path}: {cause_of(error)}") from error
    axes = axes.upper() if axes else _guessed_axes(layout, channels)
    if not axes or len(axes) != len(layout.shape) or axes.count("Y") != 1 or axes.count("X") != 1 or 0 in layout.shape:
        raise ImageError(
            f"{path} has the shape {layout.shape}, and its axes are not known. Name each with --axes: Y and X for "
            "the picture, C for channels, and Z or T for a stack, as in YXC, CYX or ZYX."
        )
    return replace(layout, axes=axes)


def _guessed_axes(layout: Layout, channels: int | None) -> str | None:
    axes, shape = layout.axes, layout.shape
    if len(shape) == 3 and axes in ("QQQ", "QYX", "IYX"):
        fits = [name for name, length in (("CYX", shape[0]), ("YXC", shape[2])) if length == channels]
        # Channels come last, and are far fewer than rows and columns. Leading planes could be either.
        if not fits and shape[2] <= 16 and 2 * shape[2] <= min(shape[:2]):
            return "YXC"
        if not fits and (channels == 1 or shape[0] == 1):
            return "ZYX"
        return fits[0] if len(fits) == 1 else None
    # Where the channels are named, an unnamed axis can only count planes.
    return axes if not _UNNAMED & set(axes) or set("CS") & set(axes) else None


def _tiff_layout(path: Path) -> Layout:
    import tifffile

    with tifffile.TiffFile(path) as file:
        if len(file.series) > 1 and not all(series.keyframe.is_reduced for series in file.series[1:]):
            if len({series.shape for series in file.series}) > 1:
                raise ImageError("holds images of several shapes; save them as separate files")
            shape, axes = (len(file.series), *file.series[0].shape), "I" + file.series[0].axes
        else:
            shape, axes = file.series[0].shape, file.series[0].axes
        page = file.series[0].keyframe
        options = {"photometric": page.photometric if page.photometric < 3 else "rgb", "compression": "zlib"}
        options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
        if "S" in axes:
            options |= {
                "planarconfig": "contig" if axes.endswith("S") else "separate",
                "extrasamples": page.extrasamples,
            }
        metadata: dict[str, Any] = {"axes": axes}
        if file.is_ome:
            metadata |= _ome_metadata(tifffile.xml2dict(file.ome_metadata))
        elif file.is_imagej:
            counts = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
            metadata |= {key: value for key, value in file.imagej_metadata.items() if key not in counts}
        return Layout(
            shape,
            axes,
            options | {"imagej": file.is_imagej and not file.is_ome, "ome": file.is_ome, "metadata": metadata},
            page.photometric > 2,
        )


def _ome_metadata(description: dict[str, Any]) -> dict[str, Any]:
    images = description["OME"]["Image"]
    pixels = (images[0] if isinstance(images, list) else images)["Pixels"]
    kept = {key: value for key, value in pixels.items() if key.startswith(("PhysicalSize", "TimeIncrement"))}
    listed = pixels.get("Channel", [])
    names = [channel.get("Name") for channel in (listed if isinstance(listed, list) else [listed])]
    return kept | ({"Channel": {"Name": [str(name) for name in names]}} if names and all(names) else {})


def read_planes(path: Path, layout: Layout) -> Pixels:
    """(planes, H, W, C) samples as they are stored. A .npy is mapped, and never unpickled."""
    try:
        if layout.tiff is None:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        else:
            import tifffile

            with tifffile.TiffFile(path) as file:
                parts = [series.asarray() for series in file.series if not series.keyframe.is_reduced]
            array = (np.stack(parts) if len(parts) > 1 else parts[0]).reshape(layout.shape)
    except Exception as error:
        raise ImageError(f"{path}: {cause_of(error)}") from error
    return layout.to_planes(array)


def write_planes(path: Path, planes: Pixels, layout: Layout) -> None:
    """Atomically, with the layout's axes and, in a TIFF, its physical size."""
    array = np.ascontiguousarray(layout.from_planes(planes))
    with atomic(path) as partial, partial.open("wb") as file:
        if layout.tiff is None:
            np.save(file, array, allow_pickle=False)
            return
        import tifffile

        denser = planes.shape[2] / layout.size[0]
        options, sizes = dict(layout.tiff), ("PhysicalSizeX", "PhysicalSizeY")
        options["resolution"] = [value * denser for value in options["resolution"]]
        options["metadata"] = {
            key: value / denser if key in sizes else value for key, value in options["metadata"].items()
        }
        tifffile.imwrite(file, array, **options)
