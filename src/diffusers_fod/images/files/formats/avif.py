"""What Pillow leaves out of AVIF: deep samples, the crop, and the colour code points."""

import struct

import numpy as np

from ...photo import Photo, Pixels, from_unit, stretch, to_unit
from .boxes import boxes


def properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Returns the property boxes of the main image."""
    meta = dict(boxes(dict(boxes(data)).get(b"meta", b"")[4:]))
    tables = dict(boxes(meta.get(b"iprp", b"")))
    if b"ipma" not in tables:
        return []
    listed, links, main = list(boxes(tables[b"ipco"])), tables[b"ipma"], int.from_bytes(meta[b"pitm"][4:])
    id_bytes, index_bytes, position = 4 if links[0] else 2, 1 + links[3] % 2, 8
    while position < len(links):
        item, start = int.from_bytes(links[position : position + id_bytes]), position + id_bytes + 1
        position = start + links[start - 1] * index_bytes
        if item == main:
            entries = (links[at : at + index_bytes] for at in range(start, position, index_bytes))
            indices = (int.from_bytes(entry) % 2 ** (8 * index_bytes - 1) for entry in entries)
            return [listed[index - 1] for index in indices if index]
    return []


def crop_box(data: bytes, width: int, height: int) -> tuple[slice, slice]:
    """Returns the rows and columns that the file shows of those that it stores."""
    whole = slice(0, height), slice(0, width)
    aperture = dict(properties(data)).get(b"clap")
    if aperture is None:
        return whole
    numbers = struct.unpack(">IIIIiIiI", aperture)
    columns, rows, right, down = (top / (bottom or 1) for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
    left, top = int((width - columns) / 2 + right), int((height - rows) / 2 + down)
    if min(rows, columns) < 1 or min(left, top) < 0 or left + columns > width or top + rows > height:
        return whole
    return slice(top, top + int(rows)), slice(left, left + int(columns))


def code_points(data: bytes) -> tuple[int, int] | None:
    """Returns the primaries and the transfer function, as ITU-T H.273 numbers them."""
    found = (body for name, body in properties(data) if name == b"colr" and body.startswith(b"nclx"))
    return next((struct.unpack_from(">HH", body, 4) for body in found), None)


def with_code_points(data: bytes, primaries: int, transfer: int) -> bytes:
    head, marker, rest = data.partition(b"colrnclx")
    return head + marker + struct.pack(">HH", primaries, transfer) + rest[4:] if marker else data


def decode_deep_avif(data: bytes) -> Pixels | None:
    """Returns 10- or 12-bit samples stretched to 16 bits; None for an 8-bit file."""
    record = data.find(b"av1C")
    flags = data[record + 6] if record >= 0 else 0
    high_depth, twelve_bit = 0x40, 0x20
    if not flags & high_depth:
        return None
    import imagecodecs

    return stretch(imagecodecs.avif_decode(data), 12 if flags & twelve_bit else 10)


def encode_deep_avif(photo: Photo, quality: int) -> bytes:
    """Encodes at 10 bits, the most that an AVIF profile covers."""
    import imagecodecs

    samples = from_unit(to_unit(photo.to_array()) * (1023 / 65535), np.uint16)
    return bytes(
        imagecodecs.avif_encode(samples[..., 0] if samples.shape[2] == 1 else samples, quality, bitspersample=10)
    )
