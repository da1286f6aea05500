"""TIFF through tifffile, which has the depths and the compressions that Pillow lacks."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IPTC_NAA_CHUNK, STRIPBYTECOUNTS, STRIPOFFSETS, XMP, ImageFileDirectory_v2

from ..metadata import ORIENTATION, SUB_DIRECTORIES, clean_xmp, portable_exif, upright
from ..photo import ImageError, Photo, from_unit, stretch, to_unit

_CLASSIC_COMPRESSIONS = (*range(1, 9), 32773, 32946)


def is_beyond_pillow(page: Any) -> bool:
    is_plain = page.bitspersample == 8 and page.photometric in (0, 1, 2)
    return page.bitspersample > 8 or (is_plain and page.compression not in _CLASSIC_COMPRESSIONS)


def read_captions(page: Any, file: BinaryIO) -> dict[str, Any]:
    """XMP and IPTC as bytes, whatever type the writer gave their tags."""

    def content(code: int) -> bytes | None:
        if code not in page.tags:
            return None
        file.seek(page.tags[code].valueoffset)
        return file.read(page.tags[code].valuebytecount)

    return {"xmp": clean_xmp(content(XMP)), "iptc": content(IPTC_NAA_CHUNK)}


def decode_deep_tiff(page: Any, file: BinaryIO) -> Photo:
    """A `tifffile` page of 8 or more bits a sample."""
    white_is_zero, grey, rgb, premultiplied = 0, 1, 2, 1
    if page.photometric not in (white_is_zero, grey, rgb):
        raise ImageError(f"{page.bitspersample}-bit {page.photometric.name} TIFF is not supported; save it as RGB")
    samples = page.asarray()
    if page.axes.startswith("S"):
        samples = np.moveaxis(samples, 0, -1)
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
    per_inch = 2
    dpi = page.resolution if page.resolutionunit == per_inch and min(page.resolution) > 1 else None
    return Photo(pixels, photo.alpha, page.iccprofile, portable_exif(exif), dpi)


def encode_tiff(photo: Photo, path: Path) -> None:
    """tifffile writes the samples but no EXIF directories, so Pillow rewrites its directory to hold both."""
    import tifffile

    array = photo.to_array()
    encoded = io.BytesIO()
    tifffile.imwrite(
        encoded,
        array[..., 0] if array.shape[2] == 1 else array,
        byteorder="<",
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
    path.write_bytes((_with_exif(encoded, photo.exif) if photo.exif else encoded).getbuffer())


def _with_exif(tiff: io.BytesIO, exif_bytes: bytes) -> io.BytesIO:
    tiff.seek(0)
    layout = ImageFileDirectory_v2(tiff.read(8))
    tiff.seek(layout.next)
    layout.load(tiff)
    exif = Image.Exif()
    exif.load(exif_bytes)
    directory = ImageFileDirectory_v2()
    for tag in set(exif) - set(layout):
        directory[tag] = exif.get_ifd(tag) if tag in SUB_DIRECTORIES else exif[tag]
    if ExifTags.IFD.Interop in directory.get(ExifTags.IFD.Exif, {}):
        directory[ExifTags.IFD.Exif][ExifTags.IFD.Interop] = exif.get_ifd(ExifTags.IFD.Interop)
    directory.tagtype.update({tag: layout.tagtype[tag] for tag in (XMP, IPTC_NAA_CHUNK) if tag in layout})
    directory.update(layout)
    # Pillow counts the strip's offset from the end of the directory, so the strip moves there.
    directory[STRIPOFFSETS] = 0
    start, length = layout[STRIPOFFSETS][0], layout[STRIPBYTECOUNTS][0]
    rebuilt = io.BytesIO()
    directory.save(rebuilt)
    rebuilt.write(tiff.getbuffer()[start : start + length])
    return rebuilt
