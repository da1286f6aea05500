"""Writes the pixel aspect into a Matroska or WebM header, where VP9 and FFV1 need it and PyAV cannot put it.

The track's title reserves the room, so no offset in the file moves.
"""

import re
import struct
from fractions import Fraction
from pathlib import Path

ROOM = "~aspect-ratio~"
OPTIONS = {"write_crc32": "0"}
_TITLE = re.compile(rb"\x53\x6e([\x80-\xfe]|[\x40-\x7f].)" + re.escape(ROOM.encode()), re.DOTALL)
_VIDEO = re.compile(rb"\xe0([\x80-\xf0])\xb0[\x81\x82]")
_UNKNOWN_UNIT, _PIXELS = b"\x54\xb2\x81\x04", b"\x54\xb2\x81\x00"
_HEADER_BYTES = 2**16


def write_display_size(path: Path, width: int, height: int, aspect: Fraction) -> None:
    sizes = struct.pack(">HBIHBI", 0x54B0, 0x84, width * aspect.numerator, 0x54BA, 0x84, height * aspect.denominator)
    with path.open("r+b") as file:
        header = file.read(_HEADER_BYTES)
        title = _TITLE.search(header)
        video = title and _VIDEO.search(header, title.end())
        if not (title and video):
            raise ValueError("its pixel aspect cannot be written")
        length = video[1][0] - 0x80
        file.seek(title.start(1))
        file.write((int.from_bytes(title[1]) - len(ROOM)).to_bytes(len(title[1])))
        file.write(header[title.end() : video.start(1)] + bytes([video[1][0] + len(sizes)]))
        file.write(header[video.end(1) : video.end(1) + length].replace(_UNKNOWN_UNIT, _PIXELS) + sizes)
