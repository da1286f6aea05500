"""PPM and PGM files of more than 8 bits."""

import re

import numpy as np

from ...photo import ImageError, Photo, Pixels, from_unit

_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")


def decode_deep_ppm(data: bytes) -> Pixels | None:
    """Decodes a file of more than 8 bits. Returns None for any other."""
    header = _HEADER.match(data)
    if header is None or int(header[4]) < 256:
        return None
    kind, width, height, white = map(int, header.groups())
    count, body = width * height * (3 if kind in (3, 6) else 1), data[header.end() :]
    if kind < 5:
        samples = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count]).astype(np.float32)
    else:
        samples = np.frombuffer(body, ">u2", min(count, len(body) // 2)).astype(np.float32)
    if len(samples) < count:
        raise ImageError("image file is truncated")
    return from_unit(samples / white, np.uint16).reshape(height, width, -1)


def encode_ppm(photo: Photo) -> bytes:
    pixels = photo.pixels if photo.pixels.dtype == np.uint8 else photo.astype(np.uint16).pixels.astype(">u2")
    header = "P{}\n{} {}\n{}\n".format(6 if pixels.shape[2] == 3 else 5, *photo.size, 256**pixels.itemsize - 1)
    return header.encode() + pixels.tobytes()
