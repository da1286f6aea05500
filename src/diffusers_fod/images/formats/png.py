"""PNG's deep samples, and the chunks that describe its pixels."""

import os
import struct
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from ..metadata import XMP_KEY, raw_profile
from ..photo import ImageError, Photo, Pixels, bands

_DEPTH_OFFSET = 24
_SIGNATURE, _ZLIB_HEADER, _UP_FILTER = b"\x89PNG\r\n\x1a\n", b"\x78\x5e", 2
_COLOUR_CHUNKS = (b"cICP", b"mDCV", b"cLLI", b"sRGB", b"gAMA", b"cHRM")


def png_needs_libpng(header: bytes, image: Image.Image) -> bool:
    """16-bit samples, or a transparent grey level, which Pillow compares at the wrong depth below 8 bits."""
    return header[_DEPTH_OFFSET] == 16 or (image.mode in ("1", "L") and "transparency" in image.info)


def decode_png(data: bytes) -> Pixels:
    import imagecodecs

    return imagecodecs.png_decode(data)


def _walk(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Each chunk's name and length, with the file at its content."""
    position = file.seek(len(_SIGNATURE))
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        yield head[4:], int.from_bytes(head[:4])
        position = file.seek(position + 12 + int.from_bytes(head[:4]))


def read_colour_tags(file: BinaryIO) -> dict[str, bytes]:
    return {name.decode(): file.read(length) for name, length in _walk(file) if name in _COLOUR_CHUNKS}


def check_pixel_data(file: BinaryIO) -> None:
    """Pillow checks the sums of every chunk but these."""
    for name, length in _walk(file):
        if name == b"IDAT":
            computed, stored = zlib.crc32(file.read(length), zlib.crc32(name)), file.read(4)
            if len(stored) == 4 and computed != int.from_bytes(stored):
                raise ImageError("is damaged: its pixel data does not match its checksum")


def encode_png(photo: Photo, path: Path) -> None:
    """Bands of rows are compressed side by side, since one core takes as long for that as a network for its step."""
    photo = photo.astype(np.uint8 if photo.pixels.dtype == np.uint8 else np.uint16)
    colour_type = 2 * (photo.pixels.shape[2] == 3) + 4 * (photo.alpha is not None)
    with path.open("wb") as file, ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:

        def write(name: bytes, body: bytes) -> None:
            file.write(struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body)))

        file.write(_SIGNATURE)
        write(b"IHDR", struct.pack(">IIBB3x", *photo.size, 8 * photo.pixels.itemsize, colour_type))
        for chunk in _chunks(photo):
            write(*chunk)
        checksum, spans = 1, list(bands(*photo.pixels.shape[:2]))
        for span, (lines, packed) in zip(spans, pool.map(partial(_packed, photo), spans), strict=True):
            checksum = zlib.adler32(lines, checksum)
            write(b"IDAT", _ZLIB_HEADER * (span.start == 0) + packed + checksum.to_bytes(4) * (span is spans[-1]))
        write(b"IEND", b"")


def _packed(photo: Photo, rows: slice) -> tuple[bytes, bytes]:
    """The rows as differences from those above, and then as a piece of a deflate stream."""
    window = slice(max(rows.start - 1, 0), rows.stop)
    samples = Photo(photo.pixels[window], None if photo.alpha is None else photo.alpha[window]).to_array()
    octets = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).reshape(len(samples), -1).view(np.uint8)
    lines = np.full((rows.stop - rows.start, 1 + octets.shape[1]), _UP_FILTER, np.uint8)
    lines[0, 1:] = octets[0]
    np.subtract(octets[1:], octets[:-1], out=lines[int(rows.start == 0) :, 1:])
    packer, content = zlib.compressobj(3, wbits=-zlib.MAX_WBITS), lines.tobytes()
    is_last = rows.stop == len(photo.pixels)
    return content, packer.compress(content) + packer.flush(zlib.Z_FINISH if is_last else zlib.Z_SYNC_FLUSH)


def _chunks(photo: Photo) -> Iterator[tuple[bytes, bytes]]:
    for name, body in photo.colour_tags.items():
        if not (name == "sRGB" and photo.icc_profile):
            yield name.encode(), body
    if photo.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(photo.icc_profile)
    if photo.exif:
        yield b"eXIf", photo.exif.removeprefix(b"Exif\0\0")
    if photo.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(value / 0.0254) for value in photo.dpi), 1)
    if photo.xmp:
        yield b"iTXt", XMP_KEY.encode() + bytes(5) + photo.xmp
    for key, text in {**photo.text, **(raw_profile("iptc", photo.iptc) if photo.iptc else {})}.items():
        if text.isascii():
            yield b"tEXt", key.encode("latin-1") + b"\0" + text.encode()
        else:
            yield b"iTXt", key.encode("latin-1") + bytes(5) + text.encode()
