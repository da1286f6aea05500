"""Decodes a clip's frames, progressive and in order, and refuses one that is damaged or cut short."""

import itertools
import math
import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from .clip import Clip, Clock

_FIRST_FIELD = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # By FFmpeg's number for a stream's field order.
_MARK_THEIR_FRAMES = ("h264", "hevc", "mpeg2video", "dvvideo")


class FrameReader:
    """Iterates over a clip's frames.

    Args:
        after: leave out the frames up to this time of the result, in seconds, which an earlier run has done.
    """

    def __init__(
        self, clip: Clip, name: str, deinterlace: str, ignore_damage: bool, after: float | None = None
    ) -> None:
        self._clip, self._name, self._deinterlace, self._ignore_damage = clip, name, deinterlace, ignore_damage
        self._after, self._damaged = after, list[float]()
        self._codec = clip.video.codec_context.codec.canonical_name
        self._field_order = _FIRST_FIELD.get(clip.video.codec_context.field_order)
        # A disc or a broadcast can turn interlaced at any frame.
        is_marked = self._field_order or clip.is_stream or self._codec in ("mpeg2video", "dvvideo")
        self._splits_fields = deinterlace in ("top", "bottom") or (deinterlace == "auto" and bool(is_marked))
        self.is_deinterlacing = False

    def __iter__(self) -> Iterator[Any]:
        clip, begin = self._clip, self._after or 0
        clip.seek(begin)
        # A deinterlacer looks at the frames before, too.
        near = (frame for frame in self._decoded() if (clip.span.is_whole and not begin) or frame.time > begin - 2)
        for frame in self._progressive(near):
            if clip.span.duration is not None and frame.time > clip.span.duration - 1e-6:
                break
            if (self._after is None or frame.time > self._after + 1e-6) and (clip.span.is_whole or frame.pts >= 0):
                yield frame
        if self._damaged:
            times = ", ".join(f"{time:.2f}" for time in sorted(set(self._damaged))[:5])
            warnings.warn(f"{self._name}: went on past damage, first at {times} s.", stacklevel=2)

    def _decoder(self) -> Any:
        context, tags = self._clip.video.codec_context, self._clip.video.metadata
        if self._codec in ("vp8", "vp9") and "1" in (tags.get("alpha_mode"), tags.get("ALPHA_MODE")):
            # FFmpeg's own decoders pass over the alpha.
            return av.CodecContext.create("libvpx-vp9" if self._codec == "vp9" else "libvpx", "r")
        if self._codec == "hevc" and not self._ignore_damage:  # It would skip a damaged slice, and mark nothing.
            context.options = {"err_detect": "crccheck+explode"}
        return context

    def _decoded(self) -> Iterator[Any]:
        clip, video, decoder = self._clip, self._clip.video, self._decoder()
        clock, step = Clock(clip, video.time_base), max(round(1 / clip.rate / video.time_base), 1)
        packets, frames, end, longest = 0, 0, 0.0, 0.0
        for packet in clip.container.demux():
            is_video, stamp = packet.stream.index == video.index, packet.dts if packet.pts is None else packet.pts
            if packet.size and stamp is not None:
                seconds = float((packet.duration or 0) * packet.time_base)
                end = max(end, float(stamp * packet.time_base) + seconds)
                if is_video:
                    packets, longest = packets + 1, max(longest, seconds)
            if not is_video:
                continue
            try:
                decoded = decoder.decode(packet)
            except av.FFmpegError:
                decoded = []
                if frames or self._codec != "hevc":  # A clip that was cut from another begins with such packets.
                    self._meet_damage(end - longest)
            if packet.is_corrupt:
                self._meet_damage(end - longest)
            for frame in decoded:
                frame.duration, frame.time_base = frame.duration or step, video.time_base
                frame.pts = clock(frame.best_effort_timestamp, frame.duration)
                if frame.is_corrupt:
                    self._meet_damage(frame.time + clip.origin)
                frames += 1
                yield frame
        self._check_end(packets, end, longest)

    def _meet_damage(self, stamp: float) -> None:
        clip = self._clip
        time = stamp - clip.origin + clip.span.start
        # Before what is to be restored, or at the ends of a stream, which may be cut anywhere.
        if time < clip.span.start + (self._after or 0) - 1e-3 and not clip.is_stream:
            return
        if not (self._ignore_damage or (clip.is_stream and not clip.span.start + 1 < time < clip.length - 1)):
            raise ValueError(f"is damaged at {time:.2f} s; --ignore-damage goes on, as players do")
        self._damaged.append(round(max(time, 0), 2))

    def _check_end(self, packets: int, end: float, longest: float) -> None:
        clip, counted = self._clip, self._clip.video.frames
        slack = 1.5 * (longest or 1 / float(clip.rate)) + 0.02 if clip.is_indexed else 1 + clip.length / 50
        # MP4 and MOV count their frames, which settles it; the others state only a duration.
        if clip.is_indexed and counted and clip.span.is_whole and self._after is None:
            is_short = packets < counted and end < clip.length - longest / 2
        else:
            is_short = not clip.is_stream and end < clip.length - slack
        if is_short:
            problem = f"is cut short: it ends at {end:.2f} s of {clip.length:.2f}"
            if not self._ignore_damage:
                raise ValueError(f"{problem}; --ignore-damage restores what is there")
            warnings.warn(f"{self._name} {problem}.", stacklevel=2)

    def _progressive(self, frames: Iterator[Any]) -> Iterator[Any]:
        """Deinterlaces if need be. Each field becomes a frame, so that motion stays as smooth as it was."""
        if (first := next(frames, None)) is None:
            return
        frames = itertools.chain([first], frames)
        if not (self._splits_fields or (self._deinterlace == "auto" and first.interlaced_frame)):
            yield from frames
            return
        forced = {"top": "tff", "bottom": "bff"}.get(self._deinterlace)
        if not (forced or first.interlaced_frame or self._codec in _MARK_THEIR_FRAMES):
            forced = self._field_order
        self.is_deinterlacing = bool(forced or first.interlaced_frame)
        graph = av.filter.Graph()
        source = graph.add_buffer(
            width=first.width, height=first.height, format=first.format, time_base=first.time_base
        )
        settings = f"mode=send_field:parity={forced or 'auto'}:deint={'all' if forced else 'interlaced'}"
        graph.link_nodes(source, graph.add("bwdif", settings), graph.add("buffersink")).configure()
        halved, last = Fraction(first.time_base) / 2, -math.inf
        for frame in itertools.chain(frames, [None]):
            check_size(frame or first, (first.width, first.height))
            graph.vpush(frame)
            while True:
                try:
                    field = graph.vpull()
                except (av.BlockingIOError, av.EOFError):
                    break
                field.time_base = halved
                field.pts = last = max(field.pts, last + 1)
                yield field


def check_size(frame: Any, size: tuple[int, int]) -> None:
    if (frame.width, frame.height) != size:
        raise ValueError(f"its size changes to {frame.width}×{frame.height} at {frame.time:.2f} s; split it there")
