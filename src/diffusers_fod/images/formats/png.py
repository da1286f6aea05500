"""PNG's deep samples, and the chunks that describe its pixels."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from ..metadata import XMP_KEY, raw_profile
from ..photo import Photo, Pixels

_DEPTH_OFFSET = 24
_HEADER_END = 33
_COLOUR_CHUNKS = (b"cICP", b"mDCV", b"cLLI", b"sRGB", b"gAMA", b"cHRM")


def png_needs_libpng(header: bytes, image: Image.Image) -> bool:
    """16-bit samples, or a transparent grey level, which Pillow compares at the wrong depth below 8 bits."""
    return header[_DEPTH_OFFSET] == 16 or (image.mode in ("1", "L") and "transparency" in image.info)


def decode_png(data: bytes) -> Pixels:
    import imagecodecs

    return imagecodecs.png_decode(data)


def read_colour_tags(file: BinaryIO) -> dict[str, bytes]:
    file.seek(8)
    tags = {}
    while len(head := file.read(8)) == 8 and head[4:] != b"IDAT":
        length = int.from_bytes(head[:4])
        if head[4:] in _COLOUR_CHUNKS:
            tags[head[4:].decode()], length = file.read(length), 0
        file.seek(length + 4, io.SEEK_CUR)
    return tags


def encode_png(photo: Photo, path: Path) -> None:
    array = photo.astype(np.uint8 if photo.pixels.dtype == np.uint8 else np.uint16).to_array()
    if array.dtype == np.uint8:
        stream = io.BytesIO()
        Photo.from_array(array).to_pil().save(stream, "PNG", compress_level=3)
        encoded = stream.getbuffer()
    else:
        import imagecodecs

        # A fresh copy, because the encoder trips over the stride of an axis of length 1.
        encoded = memoryview(imagecodecs.png_encode((array[..., 0] if array.shape[2] == 1 else array).copy()))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        for name, body in _chunks(photo):
            file.write(struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body)))
        file.write(encoded[_HEADER_END:])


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
