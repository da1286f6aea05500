"""Carries a TIFF stack's header over to a new file: whole, with only what has changed put right."""

import math
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...photo import ImageError, Pixels
from . import ome
from .tiff import LARGEST_CLASSIC
from .tiff_tags import DESCRIPTION, resized_tags

_PALETTE, _YCBCR, _JPEG = 3, 6, 7
_SOFTWARE = 305
# Resolution, page number, palette, JPEG's tables, chroma and profile, which `tifffile` writes or no longer apply.
_REWRITTEN_TAGS = {254, 255, 282, 283, 296, 297, 320, 347, 529, 530, 531, 532, 34675}
# These point at other places in the file, or differ from page to page: EXIF, GPS and the vendors' own directories.
_UNMOVABLE_TAGS = {330, 400, 33628, 33629, 33630, 33631, 34361, 34362, 34412, 34665, 34853, 40965, 51123}


@dataclass(frozen=True)
class TiffHeader:
    """What a TIFF says beside its pixels.

    Attributes:
        options: the arguments with which `tifffile` writes one series of the same kind.
        tags: the type and the stored bytes of each other tag, by its code.
        dropped: what cannot be carried over, by name.
        is_encoded: the samples stand for colours, as those of a palette, YCbCr or CMYK do.
    """

    series: int
    options: dict[str, Any]
    tags: dict[int, tuple[int, bytes]]
    byte_order: Any = "<"
    dropped: Sequence[str] = ()
    is_encoded: bool = False


def open_tiff(path: Path) -> Any:
    """Opens this file alone, also if it is one of an OME set."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        xml = file.pages.first.description.encode() if file.is_ome else None
    return tifffile.TiffFile(path, omexml=xml and ome.standalone(xml, path.name).decode())


def read_page(path: Path, offset: int) -> Pixels:
    import tifffile

    with tifffile.TiffFile(path) as file:
        file.filehandle.seek(offset)
        return tifffile.TiffPage(file, 0).asarray()


def read_header(path: Path) -> tuple[tuple[int, ...], str, dict[str, Any]]:
    """Returns the shape, the axes, and the arguments of a `Stack` that say how it is stored."""
    with open_tiff(path) as file:
        found = [series for series in file.series if not series.keyframe.is_reduced]
        if len({(series.shape, series.dtype) for series in found}) > 1:
            raise ImageError("holds images of several shapes or types; save them as separate files")
        shape, axes = found[0].shape, found[0].axes
        if len(found) > 1:
            shape, axes = (len(found), *shape), f"I{axes}"
        chunks = [series.dataoffset for series in found]
        if not (is_raw := None not in chunks):
            chunks = [None if page is None else page.offset for series in found for page in series]
        if None in chunks:
            warnings.warn(f"{path} lacks {chunks.count(None)} of its pages, which are taken as zeros.", stacklevel=2)
        storage = {"chunks": chunks, "is_raw": is_raw, "header": _header(file, found)}
        return shape, axes, storage | {"dtype": found[0].dtype.newbyteorder(file.byteorder)}


def _header(file: Any, found: Sequence[Any]) -> TiffHeader:
    from tifffile import TIFF

    page, axes, tags = file.pages.first, found[0].axes, dict[int, tuple[int, bytes]]()
    dropped = [f"{tag.name} tag" for tag in page.tags if tag.code in _UNMOVABLE_TAGS]
    dropped += ["reduced copies"] * (len(found) < len(file.series) or found[0].is_pyramidal)
    if len(file.pages) > 1 and not file.is_shaped and file.pages.get(1).description not in ("", page.description):
        dropped.append("descriptions of the pages after the first")
    for tag in page.tags:
        is_shape = tag.code == DESCRIPTION and tag.value == page.shaped_description
        if not (is_shape or tag.code in (TIFF.TAG_FILTERED | _REWRITTEN_TAGS | _UNMOVABLE_TAGS)):
            file.filehandle.seek(tag.valueoffset)
            tags.setdefault(tag.code, (int(tag.dtype), file.filehandle.read(tag.valuebytecount)))
    if file.is_ome:
        tags[DESCRIPTION] = 2, file.ome_metadata.encode()
    notes = {
        key: value for key, value in (file.shaped_metadata or [{}])[0].items() if key not in ("shape", "truncated")
    }
    options = {
        "photometric": page.photometric if page.photometric <= _PALETTE else "rgb",
        "colormap": page.colormap if page.photometric == _PALETTE else None,
        "resolution": page.resolution,
        "resolutionunit": page.resolutionunit,
        "iccprofile": page.iccprofile,
        # ImageJ's description holds no width or height, so it stays true.
        "metadata": None if file.is_ome or file.is_imagej else notes | {"axes": axes},
    }
    if "S" in axes:
        options |= {"planarconfig": "contig" if axes.endswith("S") else "separate", "extrasamples": page.extrasamples}
    # In a microscope's file, a palette only tints what was measured. tifffile decodes JPEG to RGB.
    is_plain = page.photometric < _PALETTE or (page.photometric, page.compression) == (_YCBCR, _JPEG)
    is_tinted = page.photometric == _PALETTE and (file.is_imagej or file.is_ome)
    return TiffHeader(len(found), options, tags, file.byteorder, dropped, is_encoded=not (is_plain or is_tinted))


def create_tiff(
    path: Path,
    header: TiffHeader | None,
    shape: tuple[int, ...],
    axes: str,
    dtype: np.dtype,
    factors: tuple[float, float],
    name: str,
) -> list[int]:
    """Writes an uncompressed TIFF of zeros, and returns the offset of each series. `name` is for warnings."""
    import tifffile

    header = header or TiffHeader(
        1, {"photometric": "minisblack", "resolution": (1, 1), "metadata": {"axes": axes}}, {}
    )
    if header.dropped:
        warnings.warn(f"{name}: not carried over: its {', '.join(header.dropped)}.", stacklevel=2)
    options, values = dict(header.options), {code: value for code, (_, value) in header.tags.items()}
    options["resolution"] = [value * factor for value, factor in zip(options["resolution"], factors, strict=True)]
    if dtype.kind == "f" and options["photometric"] == _PALETTE:
        options |= {"photometric": "minisblack", "colormap": None}
    order, own_shape = header.byte_order, shape[header.series > 1 :]
    values |= resized_tags(values, order, factors) if factors != (1, 1) else {}
    if ome.is_ome(values.get(DESCRIPTION, b"")):
        pages = math.prod(own_shape[: -3 if "planarconfig" in options else -2])
        values[DESCRIPTION] = ome.stored_in_order(values[DESCRIPTION], dtype, pages)
    description, software = (values.pop(code, b"").rstrip(b"\0") or None for code in (DESCRIPTION, _SOFTWARE))
    sizes = {code: struct.calcsize(tifffile.TIFF.DATA_FORMATS[header.tags[code][0]]) for code in values}
    # Viewers read the orientation and the like from each page, and ImageJ's large tables from the first.
    tags = [
        (code, header.tags[code][0], len(value) // sizes[code], value, code > 50_000) for code, value in values.items()
    ]
    is_big = math.prod(shape) * dtype.itemsize > LARGEST_CLASSIC
    with tifffile.TiffWriter(path, bigtiff=is_big, byteorder=order, ome=False) as writer:
        options |= {"shape": own_shape, "dtype": dtype, "extratags": tags, "software": software, "returnoffset": True}
        return [writer.write(description=None if at else description, **options)[0] for at in range(header.series)]
