"""An opened video file: its main stream, its clock, and what FFmpeg says of it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

# No playlist, script or image sequence is among these, so no file leads FFmpeg to another, or to the network.
_DEMUXERS = "mov,matroska,avi,mpegts,mpeg,mpegvideo,dv,asf,flv,ogg,mxf,rm,yuv4mpegpipe"
_LONGEST_GAP = 10  # Seconds. FFmpeg takes a longer one in a broadcast or on a disc for a new clock.
_NOT_CARRIED = {
    "Spherical Mapping": "360° projection",
    "Stereo 3D": "3D layout",
    "Frame Cropping": "display crop",
    "Mastering [Dd]isplay": "HDR mastering data",
    "Content [Ll]ight": "HDR light levels",
    "DOVI|Dolby Vision": "Dolby Vision data",
    "HDR Dynamic": "HDR10+ data",
    "Closed Captions": "closed captions",
}


@dataclass(frozen=True)
class Span:
    """The part to restore, in seconds from the clip's beginning."""

    start: float = 0.0
    duration: float | None = None

    @property
    def is_whole(self) -> bool:
        return not self.start and self.duration is None


class Clip:
    """An opened video file.

    Attributes:
        is_indexed: MP4, MOV and Matroska have timestamps that can be kept and sought.
        is_stream: a broadcast or a disc, whose clock may jump, and which may be cut anywhere.
    """

    def __init__(self, container: Any, span: Span) -> None:
        moving = [item for item in container.streams.video if not item.disposition & av.stream.Disposition.attached_pic]
        if not moving or moving[0].codec_context is None:
            raise ValueError("has no video stream that can be decoded")
        self.container, self.video, self.span = container, moving[0], span
        kind = container.format.name.partition(",")[0]
        self.is_indexed, self.is_stream = kind in ("mov", "matroska"), kind.startswith("mpeg")
        self.rate = Fraction(self.video.guessed_rate or self.video.average_rate or 25)
        self.length = (container.duration or 0) / 1e6
        # What becomes time zero in the result.
        self.origin = span.start + (0 if self.is_indexed and span.is_whole else (container.start_time or 0) / 1e6)
        self._description = _described(container, self.video.index)

    @property
    def chroma_location(self) -> str | None:
        found = re.search(r"yuv\w+\([^()]*\b(left|center|topleft)\)", self._description)
        return found[1] if found else None

    def what_is_not_carried(self, first_frame: Any) -> list[str]:
        kinds = (getattr(item, "type", item).name.replace("_", " ").title() for item in first_frame.side_data)
        text = " ".join([self._description.partition("Side data:")[2], *kinds]).replace("A53 Cc", "Closed Captions")
        return [name for pattern, name in _NOT_CARRIED.items() if re.search(pattern, text, re.IGNORECASE)]

    def expected_frames(self) -> int:
        """Returns the number of frames to restore, or 0 if the file does not say."""
        seconds = min(max(self.length - self.span.start, 0), self.span.duration or self.length)
        return self.video.frames if self.span.is_whole and self.video.frames else round(seconds * self.rate)

    def seek(self, seconds: float) -> None:
        """Seeks to somewhere before that time of the result.

        A file that cannot be sought exactly stays at its start.
        """
        if self.is_indexed and (before := self.origin + seconds - 5) > 0:
            self.container.seek(int(before / self.video.time_base), stream=self.video)


@contextmanager
def opened(path: Path, span: Span) -> Iterator[Clip]:
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "none", "fflags": "+genpts"}
    with path.open("rb") as file, av.open(file, container_options=options, metadata_errors="replace") as container:
        yield Clip(container, span)


def _described(container: Any, index: int) -> str:
    """Returns FFmpeg's summary of a stream, the only place where PyAV shows its chroma location and side data."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.VERBOSE)
    av.logging.set_libav_level(av.logging.VERBOSE)
    try:
        summary = container.dumps_format()
    finally:
        av.logging.set_libav_level(av.logging.INFO)
        av.logging.set_level(level)
    return next((part for part in summary.split("Stream #0:") if re.match(rf"{index}\b", part)), "")


class Clock:
    """Makes one stream's timestamps ascend from the result's time zero. Muxers and encoders refuse any others."""

    def __init__(self, clip: Clip, time_base: Fraction, has_gaps: bool = False) -> None:
        self._offset, self._may_jump = -round(clip.origin / time_base), clip.is_stream and not has_gaps
        self._gap, self._second = _LONGEST_GAP / time_base, 1 / time_base
        self._last: int | None = None
        self._next = 0

    def __call__(self, stamp: int | None, duration: int) -> int:
        time = self._next if stamp is None else stamp + self._offset
        if self._last is None and stamp is None:
            time = self._offset
        elif self._last is not None:
            if self._may_jump and not -self._second / 10 < time - self._next < self._gap:
                self._offset, time = self._offset + self._next - time, self._next
            time = max(time, self._last + 1)
        self._last, self._next = time, time + duration
        return time
