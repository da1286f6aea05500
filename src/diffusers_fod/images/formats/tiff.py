"""TIFF through tifffile, which has the depths and the compressions that Pillow lacks."""

import io
import struct
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import IPTC_NAA_CHUNK, STRIPBYTECOUNTS, STRIPOFFSETS, XMP

from ..exif import LAYOUT_TAGS, ORIENTATION, RESOLUTION_TAGS, Tags, exif_of_tiff
from ..metadata import clean_xmp, portable_exif, upright, upright_exif
from ..photo import ImageError, Photo, from_unit, stretch, to_unit

_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
_CLASSIC_COMPRESSIONS = (*range(1, 9), 32773, 32946)


def is_beyond_pillow(page: Any) -> bool:
    is_plain = page.bitspersample == 8 and page.photometric in (0, 1, 2)
    return page.bitspersample > 8 or (is_plain and page.compression not in _CLASSIC_COMPRESSIONS)


def read_captions(page: Any, file: BinaryIO) -> dict[str, Any]:
    """EXIF, XMP and IPTC as bytes, whatever type the writer gave their tags."""

    def content(code: int) -> bytes | None:
        if code not in page.tags:
            return None
        file.seek(page.tags[code].valueoffset)
        return file.read(page.tags[code].valuebytecount)

    if page.samplesperpixel != 3 and (unnamed := sum(kind == 0 for kind in page.extrasamples)):
        warnings.warn(f"Its {unnamed} channel(s) beside colour and alpha are not carried over.", stacklevel=2)
    captions = {"xmp": clean_xmp(content(XMP)), "iptc": content(IPTC_NAA_CHUNK)}
    file.seek(0)
    try:
        exif = exif_of_tiff(file.read())
    except (ValueError, struct.error):  # A BigTIFF, or a damaged directory. Pillow keeps what it can.
        return captions
    return captions | {"exif": upright_exif(exif, turned_size=(page.imagelength, page.imagewidth))}


def decode_deep_tiff(page: Any, file: BinaryIO) -> Photo:
    """A `tifffile` page of 8 or more bits a sample."""
    white_is_zero, grey, rgb, premultiplied = 0, 1, 2, 1
    if page.photometric not in (white_is_zero, grey, rgb):
        raise ImageError(f"{page.bitspersample}-bit {page.photometric.name} TIFF is not supported; save it as RGB")
    samples = page.asarray()
    if page.axes.startswith("S"):
        samples = np.moveaxis(samples, 0, -1)
    if 0 in page.extrasamples and page.samplesperpixel != 3:  # Zero names no meaning, so it is not opacity.
        colours = page.samplesperpixel - len(page.extrasamples)
        alphas = [colours + index for index, kind in enumerate(page.extrasamples) if kind]
        samples = samples[..., [*range(colours), *alphas[:1]]]
    if samples.dtype == np.uint16:
        samples = stretch(samples, page.bitspersample)
    exif = Image.Exif()
    file.seek(0)
    exif.load_from_fp(file)
    photo = Photo.from_array(upright(samples, exif.get(ORIENTATION, 1)))
    pixels = photo.pixels
    if page.photometric == white_is_zero:
        pixels = from_unit(1 - to_unit(pixels), pixels.dtype)
    if photo.alpha is not None and premultiplied in page.extrasamples:
        pixels = from_unit(to_unit(pixels) / np.maximum(to_unit(photo.alpha), 1e-6), pixels.dtype)
    across, down = (value * _UNITS_AN_INCH.get(page.resolutionunit, 0) for value in page.resolution)
    dpi = (across, down) if min(across, down) > 1 else None
    return Photo(pixels, photo.alpha, page.iccprofile, portable_exif(exif), dpi)


def encode_tiff(photo: Photo, path: Path) -> None:
    """tifffile writes the samples but no EXIF directories, so its directory is merged with those."""
    import tifffile

    array = photo.to_array()
    encoded, exif = io.BytesIO(), Tags(photo.exif) if photo.exif else None
    tifffile.imwrite(
        encoded,
        array[..., 0] if array.shape[2] == 1 else array,
        byteorder=exif.order if exif else "<",
        photometric="rgb" if photo.pixels.shape[2] == 3 else "minisblack",
        planarconfig="contig" if array.shape[2] > 1 else None,
        extrasamples=None if photo.alpha is None else ["unassalpha"],
        iccprofile=photo.icc_profile,
        resolution=photo.dpi,
        rowsperstrip=array.shape[0],
        compression="zlib",
        metadata=None,
        software=False,
        extratags=[
            (code, kind, len(body), body)
            for code, kind, body in ((XMP, 1, photo.xmp), (IPTC_NAA_CHUNK, 7, photo.iptc))
            if body
        ],
    )
    path.write_bytes(_joined(exif, Tags(encoded.getvalue()), bool(photo.dpi)) if exif else encoded.getbuffer())


def _joined(exif: Tags, tiff: Tags, has_dpi: bool) -> bytearray:
    """The EXIF block begins the file, so that every offset in it still holds. The pixels and a new directory follow."""
    layout, described = tiff.entries(tiff.first), exif.entries(exif.first)
    described = {tag: entry for tag, entry in described.items() if tag not in LAYOUT_TAGS}
    layout = {
        tag: entry for tag, entry in layout.items() if has_dpi or tag not in set(RESOLUTION_TAGS) & set(described)
    }
    start, length = (tiff.number(layout[tag]) for tag in (STRIPOFFSETS, STRIPBYTECOUNTS))
    layout[STRIPOFFSETS] = exif.as_entry(exif.extend(memoryview(tiff.data)[start : start + length]))
    exif.start_at(exif.append(described | layout))
    return exif.data
