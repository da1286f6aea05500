"""TIFF and .npy files as planes of any number of channels, and the same kind of file again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...utils.errors import cause_of
from ...utils.files import atomic
from ..photo import ImageError, Pixels
from .discovery import array_format
from .exif import ORIENTATION
from .formats.tiff import LARGEST_CLASSIC

_UNNAMED = set("QI")  # tifffile's letters for an axis that the file does not name.
_PALETTE, _YCBCR, _JPEG = 3, 6, 7
# Make, model, orientation, date, artist, XMP, copyright and IPTC, and ImageJ's labels and tables.
_KEPT_TAGS = (271, 272, ORIENTATION, 306, 315, 700, 33432, 33723, 50838, 50839)


@dataclass(frozen=True)
class Layout:
    """
    Attributes:
        axes: a letter for each of `shape`: Y, X, C or S for channels, and any other for those that count planes.
        series: for each series of a TIFF, what `tifffile` needs to write it again. Empty for .npy.
        is_encoded: its samples stand for colours, as those of a palette, YCbCr or CMYK do.
    """

    shape: tuple[int, ...]
    axes: str
    series: Sequence[dict[str, Any]] = field(default=(), compare=False)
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
    if len(layout.series) > 1 and not _UNNAMED & set(axes[1:]) and len(shape) > 3:
        return axes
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


def is_document(path: Path, axes: str | None) -> bool:
    """Whether a TIFF's pages are pictures, each with its own colours and orientation, and no planes of an array."""
    import tifffile

    if array_format(path) != "TIFF":
        return False
    with tifffile.TiffFile(path) as file:
        if file.is_imagej or file.is_ome:
            return False
        pages = [series.keyframe for series in file.series]
        is_pictorial = any(page.photometric > 2 or page.tags.valueof(ORIENTATION, 1) != 1 for page in pages)
        is_array = file.is_shaped and len({(series.shape, series.dtype) for series in file.series}) == 1
        has_open_axes = any(series.axes in ("QYX", "IYX") for series in file.series)
        return is_pictorial or not (axes or (is_array and not has_open_axes))


def _tiff_layout(path: Path) -> Layout:
    import tifffile

    with tifffile.TiffFile(path) as file:
        found = [series for series in file.series if not series.keyframe.is_reduced]
        if len({(series.shape, series.dtype) for series in found}) > 1:
            raise ImageError("holds images of several shapes or types; save them as separate files")
        shape, axes, page = found[0].shape, found[0].axes, found[0].keyframe
        if len(found) > 1:
            shape, axes = (len(found), *shape), f"I{axes}"
        # In a microscope's file, a palette only tints what was measured. tifffile decodes JPEG to RGB.
        is_plain = page.photometric < _PALETTE or (page.photometric, page.compression) == (_YCBCR, _JPEG)
        is_tinted = page.photometric == _PALETTE and (file.is_imagej or file.is_ome)
        options = [_options_of(file, series, index) for index, series in enumerate(found)]
        return Layout(shape, axes, options, not (is_plain or is_tinted))


def _options_of(file: Any, series: Any, index: int) -> dict[str, Any]:
    import tifffile

    def stored(tag: Any) -> bytes:
        file.filehandle.seek(tag.valueoffset)
        return file.filehandle.read(tag.valuebytecount)

    page = series.keyframe
    options = {
        "photometric": page.photometric if page.photometric <= _PALETTE else "rgb",
        "colormap": page.colormap if page.photometric == _PALETTE else None,
        "resolution": page.resolution,
        "resolutionunit": page.resolutionunit,
        "iccprofile": page.iccprofile,
        "extratags": [
            (tag.code, tag.dtype, tag.count, stored(tag), tag.code > 50_000)
            for tag in page.tags
            if tag.code in _KEPT_TAGS
        ],
        "metadata": {"axes": series.axes},
        "file": {"byteorder": file.byteorder, "ome": file.is_ome},
    }
    if "S" in series.axes:
        options |= {"planarconfig": "contig" if series.axes.endswith("S") else "separate"}
        options |= {"extrasamples": page.extrasamples}
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        options["metadata"] |= _ome_metadata(images[index] if isinstance(images, list) else images)
    elif file.is_imagej:  # Its description holds no width or height, so it stays true.
        options |= {"description": stored(page.tags["ImageDescription"]).rstrip(b"\0"), "metadata": None}
    return options


def _ome_metadata(image: dict[str, Any]) -> dict[str, Any]:
    pixels = image["Pixels"]
    kept = {key: value for key, value in pixels.items() if key.startswith(("PhysicalSize", "TimeIncrement"))}
    kept |= {"Name": str(image["Name"])} if "Name" in image else {}
    listed = pixels.get("Channel", [])
    names = [channel.get("Name") for channel in (listed if isinstance(listed, list) else [listed])]
    return kept | ({"Channel": {"Name": [str(name) for name in names]}} if names and all(names) else {})


def read_planes(path: Path, layout: Layout) -> Pixels:
    """(planes, H, W, C) samples as they are stored. A .npy is mapped, and never unpickled."""
    try:
        if not layout.series:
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
        if not layout.series:
            np.save(file, array, allow_pickle=False)
            return
        import tifffile

        denser, kind = planes.shape[2] / layout.size[0], layout.series[0]["file"]
        with tifffile.TiffWriter(file, bigtiff=array.nbytes > LARGEST_CLASSIC, **kind) as writer:
            for part, given in zip(array if len(layout.series) > 1 else [array], layout.series, strict=True):
                options = {name: value for name, value in given.items() if name != "file"}
                options["resolution"] = [value * denser for value in options["resolution"]]
                options["metadata"] = options["metadata"] and {
                    key: value / denser if key in ("PhysicalSizeX", "PhysicalSizeY") else value
                    for key, value in options["metadata"].items()
                }
                writer.write(part, compression="zlib", **options)
