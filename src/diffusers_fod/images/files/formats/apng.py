"""Animated PNG. Pillow composes its frames in 8 bits, so each is handed to the reader of stills as a PNG of its own."""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from ...photo import ImageError, Photo, Pixels, from_unit, to_unit
from ..metadata import orientation_of, upright, upright_exif
from .png import SIGNATURE, chunk, chunks_of, encode_samples, metadata_chunks

_CONTROL = struct.Struct(">IIIIIHHBB")  # Sequence, size, place, delay as a fraction, disposal and blending.
_TO_CLEAR, _TO_PREVIOUS = 1, 2


def decode_frames(data: bytes, read_still: Callable[[bytes], Photo]) -> Iterator[tuple[Photo, float]]:
    """Yields each frame as it is shown, with its milliseconds. A still that is no part of the animation is left out."""
    (_, header), *chunks = chunks_of(io.BytesIO(data))
    # A frame is placed as it is stored, so EXIF turns it only once it is whole.
    shared = b"".join(chunk(*item) for item in chunks if item[0] not in (b"acTL", b"fcTL", b"IDAT", b"fdAT", b"eXIf"))
    exif = dict(chunks).get(b"eXIf")
    orientation = orientation_of(exif) if exif else 1
    frames: list[tuple[tuple[int, ...], list[bytes]]] = []
    for name, body in chunks:
        if name == b"fcTL":
            frames.append((_CONTROL.unpack(body), []))
        elif name in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body[4:] if name == b"fdAT" else body)
    if len(frames) != (count := int.from_bytes(dict(chunks)[b"acTL"][:4])):
        raise ImageError(f"has {len(frames)} of its {count} frames")
    canvas = None
    for (_, width, height, left, top, delay, unit, disposal, blends), parts in frames:
        head, pixels = chunk(b"IHDR", struct.pack(">II", width, height) + header[8:]), chunk(b"IDAT", b"".join(parts))
        still = read_still(SIGNATURE + head + shared + pixels + chunk(b"IEND", b""))
        if canvas is None:
            canvas = np.zeros((*struct.unpack(">II", header[:8])[::-1], 4), still.pixels.dtype)
        region = canvas[top : top + height, left : left + width]
        before, opaque = region.copy(), np.full((height, width, 1), np.iinfo(canvas.dtype).max, canvas.dtype)
        colours = np.broadcast_to(still.pixels, (height, width, 3))
        painted = np.dstack([colours, opaque if still.alpha is None else still.alpha])
        region[:] = _over(painted, before) if blends else painted
        shown = upright(canvas, orientation).copy()
        tags = upright_exif(exif, shown.shape[1::-1]) if exif else still.exif
        yield replace(still, pixels=shown[..., :3], alpha=shown[..., 3:], exif=tags), 1000 * delay / (unit or 100)
        if disposal in (_TO_CLEAR, _TO_PREVIOUS):
            region[:] = 0 if disposal == _TO_CLEAR else before


def _over(upper: Pixels, lower: Pixels) -> Pixels:
    top, bottom = to_unit(upper), to_unit(lower)
    showing = bottom[..., 3:] * (1 - top[..., 3:])
    alpha = top[..., 3:] + showing
    colours = (top[..., :3] * top[..., 3:] + bottom[..., :3] * showing) / np.maximum(alpha, 1e-9)
    return from_unit(np.dstack([colours, alpha]), upper.dtype)


def encode_frames(frames: Sequence[Photo], durations: Sequence[float], plays: int, path: Path) -> None:
    """Writes whole frames of one size and kind, with the first one's metadata."""
    with path.open("wb") as file:
        for index, (frame, milliseconds) in enumerate(zip(frames, durations, strict=True)):
            header, pixels = encode_samples(frame)
            if index == 0:
                opening = [
                    (b"IHDR", header),
                    (b"acTL", struct.pack(">II", len(frames), plays)),
                    *metadata_chunks(frame),
                ]
                file.write(SIGNATURE + b"".join(chunk(*item) for item in opening))
            seconds = Fraction(milliseconds / 1000).limit_denominator(max(int(65_535 / (1 + milliseconds / 1000)), 1))
            control = _CONTROL.pack(max(2 * index - 1, 0), *frame.size, 0, 0, *seconds.as_integer_ratio(), 0, 0)
            data = chunk(b"fdAT", (2 * index).to_bytes(4) + pixels) if index else chunk(b"IDAT", pixels)
            file.write(chunk(b"fcTL", control) + data)
        file.write(chunk(b"IEND", b""))
