"""TIFF through tifffile, which has the depths and the compressions that Pillow lacks."""

import io
import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import IPTC_NAA_CHUNK, STRIPBYTECOUNTS, STRIPOFFSETS, XMP

from ...photo import ImageError, Photo, from_unit, stretch, to_unit
from ..exif import LAYOUT_TAGS, ORIENTATION, RESOLUTION_TAGS, Tags, exif_of_page
from ..metadata import clean_xmp, portable_exif, upright, upright_exif
from . import ome
from .tiff_tags import DESCRIPTION

LARGEST_CLASSIC = 2**32 - 2**25  # Bytes of samples. Compression hides the need for BigTIFF from tifffile.
_UNITS_AN_INCH = {2: 1.0, 3: 2.54}
_CLASSIC_COMPRESSIONS = (*range(1, 9), 32773, 32946)


def is_beyond_pillow(page: Any) -> bool:
    is_plain = page.bitspersample == 8 and page.photometric in (0, 1, 2)
    return page.bitspersample > 8 or (is_plain and page.compression not in _CLASSIC_COMPRESSIONS)


def read_tags(file: BinaryIO) -> Tags | None:
    """Returns a TIFF's directories, or None for a BigTIFF."""
    file.seek(0)
    is_classic = b"*" in file.read(4)
    file.seek(0)
    return Tags(file.read()) if is_classic else None


def read_captions(page: Any, file: BinaryIO, tags: Tags | None) -> dict[str, Any]:
    """Returns EXIF, XMP and IPTC as bytes, whatever type the writer gave their tags."""

    def content(code: int) -> bytes | None:
        if code not in page.tags:
            return None
        file.seek(page.tags[code].valueoffset)
        return file.read(page.tags[code].valuebytecount)

    if page.samplesperpixel != 3 and (unnamed := sum(kind == 0 for kind in page.extrasamples)):
        warnings.warn(f"Its {unnamed} channel(s) beside colour and alpha are not carried over.", stacklevel=2)
    captions = {"xmp": clean_xmp(content(XMP)), "iptc": content(IPTC_NAA_CHUNK)}
    with suppress(ValueError, struct.error):  # Of a BigTIFF or a damaged directory, Pillow keeps what it can.
        if tags:
            block = Tags(exif_of_page(tags, page.offset))
            if (entry := block.entries(block.first).get(DESCRIPTION)) and ome.is_ome(entry.value):
                block.set_value(entry, ome.standalone(entry.value, page.parent.filename) + b"\0")
            captions["exif"] = upright_exif(block.to_exif(), (page.imagelength, page.imagewidth))
    return captions


def decode_deep_tiff(page: Any, file: BinaryIO) -> Photo:
    """Decodes a `tifffile` page of 8 or more bits a sample."""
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
    photo = Photo.from_array(upright(samples, page.tags.valueof(ORIENTATION, 1)))
    pixels = photo.pixels
    if page.photometric == white_is_zero:
        pixels = from_unit(1 - to_unit(pixels), pixels.dtype)
    if photo.alpha is not None and premultiplied in page.extrasamples:
        pixels = from_unit(to_unit(pixels) / np.maximum(to_unit(photo.alpha), 1e-6), pixels.dtype)
    across, down = (value * _UNITS_AN_INCH.get(page.resolutionunit, 0) for value in page.resolution)
    dpi = (across, down) if min(across, down) > 1 else None
    return Photo(pixels, photo.alpha, page.iccprofile, portable_exif(exif), dpi)


def encode_tiff(pages: Sequence[Photo], path: Path) -> None:
    """Writes a TIFF. tifffile writes the samples but no EXIF directories, so its directories are merged with those."""
    import tifffile

    exifs = [Tags(photo.exif) if photo.exif else None for photo in pages]
    is_big = sum(photo.pixels.nbytes + getattr(photo.alpha, "nbytes", 0) for photo in pages) > LARGEST_CLASSIC
    if is_big and any(exifs):
        warnings.warn("A TIFF of over 4 GB is written without its EXIF.", stacklevel=2)
    encoded, order = io.BytesIO(), next((exif.order for exif in exifs if exif), "<")
    with tifffile.TiffWriter(encoded, bigtiff=is_big, byteorder=order) as writer:
        for photo in pages:
            array, captions = photo.to_array(), ((XMP, 1, photo.xmp), (IPTC_NAA_CHUNK, 7, photo.iptc))
            writer.write(
                array[..., 0] if array.shape[2] == 1 else array,
                photometric="rgb" if photo.pixels.shape[2] == 3 else "minisblack",
                planarconfig="contig" if array.shape[2] > 1 else None,
                extrasamples=None if photo.alpha is None else ["unassalpha"],
                iccprofile=photo.icc_profile,
                resolution=photo.dpi,
                rowsperstrip=array.shape[0],
                compression="zlib",
                metadata=None,
                software=False,
                extratags=[(code, kind, len(body), body) for code, kind, body in captions if body],
            )
    path.write_bytes(
        encoded.getbuffer() if is_big or not any(exifs) else _joined(pages, exifs, Tags(encoded.getvalue()))
    )


def _joined(pages: Sequence[Photo], exifs: Sequence[Tags | None], tiff: Tags) -> bytearray:
    """Merges the EXIF blocks with a TIFF. The first EXIF block begins the file, so that every offset in it still holds.

    Pixels and directories follow.
    """
    file, directory, previous = exifs[0] or Tags(bytes(tiff.data[:8])), tiff.first, None
    for photo, exif in zip(pages, exifs, strict=True):
        described = {}
        if exif is file:
            described = {tag: entry for tag, entry in file.entries(file.first).items() if tag not in LAYOUT_TAGS}
        elif exif:
            described = file.adopt(exif, exif.first, LAYOUT_TAGS)
        outranked = set() if photo.dpi else set(RESOLUTION_TAGS) & set(described)
        layout = {tag: entry for tag, entry in tiff.entries(directory).items() if tag not in outranked}
        start, length = (tiff.number(layout[tag]) for tag in (STRIPOFFSETS, STRIPBYTECOUNTS))
        layout[STRIPOFFSETS] = file.as_entry(file.extend(memoryview(tiff.data)[start : start + length]))
        file.link(written := file.append(described | layout), previous)
        directory, previous = tiff.following(directory), written
    return file.data
