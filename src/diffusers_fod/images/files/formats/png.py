"""PNG's deep samples, and the chunks that describe its pixels."""

import itertools
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image

from ...photo import ImageError, Photo, Pixels
from ..metadata import XMP_KEY, raw_profile

_DEPTH_OFFSET, _CHUNK_BYTES = 24, 1 << 20
_UP_FILTER = 2  # Each byte is stored as its difference from the one above.
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # By the number of channels.
SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_CHUNKS = (b"cICP", b"mDCV", b"cLLI", b"sRGB", b"gAMA", b"cHRM")


def png_needs_libpng(header: bytes, image: Image.Image) -> bool:
    """Whether Pillow would misread it: 16-bit samples, or a transparent grey level at under 8 bits."""
    return header[_DEPTH_OFFSET] == 16 or (image.mode in ("1", "L") and "transparency" in image.info)


def decode_png(data: bytes) -> Pixels:
    import imagecodecs

    return imagecodecs.png_decode(data)


def _walk(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yields each chunk's name and length, with the file at its content."""
    position = file.seek(len(SIGNATURE))
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        yield head[4:], int.from_bytes(head[:4])
        position = file.seek(position + 12 + int.from_bytes(head[:4]))


def read_colour_tags(file: BinaryIO) -> dict[str, bytes]:
    return {name.decode(): body for name, body in chunks_of(file) if name in _COLOUR_CHUNKS}


def chunks_of(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Yields each chunk's name and content. It checks the pixel chunks' checksums, which Pillow does not."""
    for name, length in _walk(file):
        body, stored = file.read(length), file.read(4)
        if (
            name in (b"IDAT", b"fdAT")
            and len(stored) == 4
            and zlib.crc32(body, zlib.crc32(name)) != int.from_bytes(stored)
        ):
            raise ImageError("is damaged: its pixel data does not match its checksum")
        yield name, body


def encode_samples(photo: Photo) -> tuple[bytes, bytes]:
    """Returns the contents of the header chunk, and the compressed rows. libdeflate is four times as fast as libpng."""
    import imagecodecs

    samples = photo.astype(np.uint8 if photo.pixels.dtype == np.uint8 else np.uint16).to_array()
    rows = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).view(np.uint8).reshape(len(samples), -1)
    filtered = np.full((len(rows), 1 + rows.shape[1]), _UP_FILTER, np.uint8)
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    header = struct.pack(">IIBB3x", *photo.size, 8 * samples.itemsize, _COLOUR_TYPES[samples.shape[2]])
    return header, imagecodecs.deflate_encode(filtered, level=2)


def encode_png(photo: Photo, path: Path) -> None:
    header, data = encode_samples(photo)
    parts = ((b"IDAT", data[start : start + _CHUNK_BYTES]) for start in range(0, len(data), _CHUNK_BYTES))
    chunks = itertools.chain([(b"IHDR", header)], metadata_chunks(photo), parts, [(b"IEND", b"")])
    with path.open("wb") as file:
        file.write(SIGNATURE)
        file.writelines(itertools.starmap(chunk, chunks))


def chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def metadata_chunks(photo: Photo) -> Iterator[tuple[bytes, bytes]]:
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
