"""A few frames from all through a video or an animation, to judge it by."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...images.colour import tags_for
from ...images.files.animations import read_animation
from ...images.files.discovery import animation_format
from ...images.files.reader import check_pixel_count
from ...images.photo import Photo
from ...utils.extras import require
from ...utils.limits import MAX_PIXELS

_FRACTIONS = (0.1, 0.3, 0.5, 0.7, 0.9)
_MOST_DECODED = 250


def sample_frames(source: Path, max_pixels: int = MAX_PIXELS) -> list[Photo]:
    """Returns a few upright frames of one size. Damage is passed over here, since restoring will report it."""
    frames = (_of_animation if animation_format(source) else _of_video)(source, max_pixels)
    if not frames:
        raise ValueError("has no frame that can be decoded")
    return [frame for frame in frames if frame.size == frames[0].size]


def _of_animation(source: Path, max_pixels: int) -> list[Photo]:
    frames = read_animation(source, max_pixels).frames
    return [frames[int(fraction * len(frames))] for fraction in _FRACTIONS]


def _of_video(source: Path, max_pixels: int) -> list[Photo]:
    av = require("av", "video", "Restoring a video")
    from .clip import Span, opened

    frames: list[Photo] = []
    try:
        for fraction in (*_FRACTIONS, 0):
            with opened(source, Span()) as clip:
                check_pixel_count(clip.video.width, clip.video.height, max_pixels)
                with suppress(av.FFmpegError, StopIteration):
                    if fraction:
                        clip.container.seek(
                            (clip.container.start_time or 0) + int(fraction * clip.length * av.time_base)
                        )
                    elif frames:  # Its start is only for a file that cannot be sought in.
                        break
                    frames.append(_frame_at(clip, fraction))
    except av.FFmpegError as error:
        raise ValueError(f"cannot be read as a video: {error.strerror}") from error
    return frames


def _frame_at(clip: Any, fraction: float) -> Photo:
    """Decodes up to a fraction of the clip's length, since a seek lands on the keyframe before that."""
    from .frames import Orientation

    decoded = clip.container.decode(clip.video)
    frame, wanted = next(decoded), (clip.container.start_time or 0) / 1e6 + fraction * clip.length
    for _ in range(_MOST_DECODED):
        if frame.time is None or frame.time >= wanted:
            break
        frame = next(decoded, frame)
    pixels = np.ascontiguousarray(Orientation(frame).shown(frame.to_ndarray(format="rgb24")))
    return Photo(pixels, colour_tags=tags_for(frame.color_primaries, frame.color_trc))
