"""JPEG's segments for IPTC and text, and files that lack their end marker or more."""

import io
import re
import struct
from contextlib import suppress
from typing import Any

from PIL import Image

from ...photo import Photo
from ..metadata import photoshop_block

SEGMENT_LIMIT = 65_000
_MP_ENTRIES = 0xB002
_END = b"\xff\xd9"


def with_end_marker(data: bytes) -> bytes | None:
    """Returns the file with the marker put back, or None if picture data is missing too."""
    body = data.removesuffix(b"\xff")
    if _needs_more(body):
        return None
    image = Image.open(io.BytesIO(body))
    return body + _END if not image.info.get("progressive") or _has_every_scan(body, len(image.getbands())) else None


def has_lost_pixels(data: bytes, decoded: Image.Image) -> bool:
    """Whether a JPEG's data ends early. libjpeg paints what is missing grey, and takes a tail of zeros for picture."""
    start = _first_scan(data)
    if (end := data.find(_END, start)) < 0:
        return _needs_more(data[: len(data.rstrip(b"\0")) + 8])
    if decoded.info.get("progressive"):
        is_suspect = not _has_every_scan(data[start:end], len(decoded.getbands()))
    else:
        is_suspect = set(decoded.crop((decoded.width - 1, decoded.height - 1, *decoded.size)).tobytes()) <= {127, 128}
    return is_suspect and _needs_more(data[:end])


def _needs_more(body: bytes) -> bool:
    """Whether the data is incomplete. If so, different fillers after it decode to different pictures."""
    try:
        first, *others = (Image.open(io.BytesIO(body + fill * 64 + _END)) for fill in (b"", b"\x55", b"\xfe"))
        pixels = first.tobytes()
        return any(other.tobytes() != pixels for other in others)
    except OSError:
        return True


def _has_every_scan(data: bytes, components: int) -> bool:
    finished = set()
    for scan in re.finditer(rb"\xff\xda\0[\x08\x0a\x0c\x0e]([\x01-\x04])", data):
        end = scan.end() + 2 * scan[1][0]
        first, last, bits = data[end : end + 3].ljust(3, b"\1")
        if bits % 16 == 0:
            finished |= {(part, index) for part in data[scan.end() : end : 2] for index in range(first, last + 1)}
    return len(finished) >= 64 * components


def appended_content(data: bytes, image: Any) -> str | None:
    """Names what a file holds beside its picture and a preview, such as a motion photo's video."""
    if b"ftyp" in data[max(data.find(_END, _first_scan(data)), 0) :]:
        return "video"
    size, is_other = image.size, []
    for index in reversed(range(getattr(image, "n_frames", 1))):
        with suppress(OSError, EOFError, SyntaxError, ValueError):
            image.seek(index)
            kind = image.mpinfo[_MP_ENTRIES][index]["Attribute"]["MPType"] if index else ""
            is_other.append(index and (image.size == size or "Thumbnail" not in kind))
    return "other views, gain map or depth map" if any(is_other) else None


def _first_scan(data: bytes) -> int:
    start = 2
    while data[start : start + 1] == b"\xff" and data[start + 1 : start + 2] != b"\xda":
        start += 1 if data[start + 1] == 0xFF else 2 + int.from_bytes(data[start + 2 : start + 4])
    return max(data.find(b"\xff\xda", start), 0)


def comment(photo: Photo) -> bytes:
    """Returns a photo's text as one comment.

    JPEG has one place for text, so other entries go there under their names.
    """
    return "\n".join(text if key == "Comment" else f"{key}: {text}" for key, text in photo.text.items()).encode()


def save_options(photo: Photo) -> dict[str, Any]:
    options: dict[str, Any] = {"comment": comment(photo)} if photo.text else {}
    if photo.iptc:
        body = b"Photoshop 3.0\0" + photoshop_block(photo.iptc)
        options["extra"] = b"\xff\xed" + struct.pack(">H", len(body) + 2) + body
    return options
