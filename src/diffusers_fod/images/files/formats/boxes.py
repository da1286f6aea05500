"""The box structure that AVIF, HEIC and JPEG XL files share."""

import struct
from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yields each box's name and content."""
    position = 0
    while position + 8 <= len(data):
        (length, name), start = struct.unpack_from(">I4s", data, position), position + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + length if length else len(data)
        yield name, data[start:end]
        position = max(end, start)


def box(name: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", len(content) + 8, name) + content
