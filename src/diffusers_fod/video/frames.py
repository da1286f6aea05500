"""A video's frames to upright RGB photos, and back in the video's own colour matrix and range."""

from typing import Any

import numpy as np

from ..images.photo import Photo

_FULL_RANGE, _LIMITED_RANGE = 2, 1
_BT709, _BT601 = 1, 5
_MATRICES = {1: 1, 4: 4, 5: 5, 6: 5, 7: 7, 9: 9, 10: 9}  # H.273's numbers to swscale's.


def is_rgb(frame: Any) -> bool:
    return bool(frame.format.is_rgb or frame.format.has_palette)


def has_alpha(frame: Any) -> bool:
    return not frame.format.has_palette and any(component.is_alpha for component in frame.format.components)


class FrameConverter:
    """Takes the layout of the first frame for the whole video.

    Attributes:
        matrix: the H.273 colour matrix to tag the result with.
        colour_range: its range, as FFmpeg numbers it.
    """

    def __init__(self, first: Any, pixel_format: str) -> None:
        from av.video.reformatter import Interpolation

        self._size, self._pixel_format = (first.width, first.height), pixel_format
        self._turns = round(first.rotation / 90) % 4
        self._rgb_format = "rgba64le" if has_alpha(first) else "rgb48le"
        becomes_yuv = is_rgb(first) and pixel_format.startswith("yuv")
        self.matrix = _BT709 if becomes_yuv else first.colorspace
        self.colour_range = _LIMITED_RANGE if becomes_yuv else first.color_range
        # Players take an untagged video for BT.709 from 720 lines up.
        matrix = _MATRICES.get(self.matrix, _BT709 if min(self._size) >= 720 else _BT601)
        self._range = _FULL_RANGE if self.colour_range == _FULL_RANGE else _LIMITED_RANGE
        exact = (
            Interpolation.BICUBIC
            | Interpolation.ACCURATE_RND
            | Interpolation.FULL_CHR_H_INT
            | Interpolation.FULL_CHR_H_INP
        )
        self._options = {"src_colorspace": matrix, "dst_colorspace": matrix, "interpolation": exact}

    def to_photo(self, frame: Any) -> Photo:
        if (frame.width, frame.height) != self._size:
            raise ValueError(f"its size changes to {frame.width}×{frame.height} at {frame.time:.2f} s; split it there")
        stored = _FULL_RANGE if is_rgb(frame) else self._range
        rgb = frame.reformat(
            format=self._rgb_format, src_color_range=stored, dst_color_range=_FULL_RANGE, **self._options
        )
        return Photo.from_array(np.rot90(rgb.to_ndarray(), self._turns))

    def to_frame(self, photo: Photo, original: Any) -> Any:
        samples = np.ascontiguousarray(np.rot90(photo.to_array(), -self._turns))
        frame = (
            type(original)
            .from_ndarray(samples, format=self._rgb_format)
            .reformat(
                format=self._pixel_format, src_color_range=_FULL_RANGE, dst_color_range=self._range, **self._options
            )
        )
        frame.pts, frame.time_base = original.pts, original.time_base
        frame.colorspace, frame.color_range = self.matrix, self.colour_range
        return frame
