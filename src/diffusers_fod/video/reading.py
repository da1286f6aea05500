"""Reads a video's packets and frames, and refuses one that is damaged or cut short."""

from collections.abc import Iterator
from typing import Any


def main_stream(av: Any, source: Any) -> Any:
    moving = [stream for stream in source.streams.video if not stream.disposition & av.stream.Disposition.attached_pic]
    if not moving or moving[0].codec_context is None:
        raise ValueError("has no video stream that can be decoded")
    return moving[0]


def expected_frames(source: Any, video: Any) -> int | None:
    rate = video.average_rate or video.guessed_rate
    return video.frames or (round(source.duration / 1e6 * rate) if source.duration and rate else None)


def frames_and_packets(source: Any, video: Any) -> Iterator[tuple[bool, Any]]:
    """In the file's order: (True, frame) for `video`, and (False, packet) for the other streams."""
    video.codec_context.options = {"err_detect": "crccheck+explode"}
    packets, end, longest, last = 0, 0.0, 0.0, None
    for packet in source.demux():
        if packet.is_corrupt:
            raise ValueError(f"is damaged or cut short after {end:.2f} s")
        is_video = packet.stream.index == video.index
        if packet.size and packet.pts is not None:
            seconds = float((packet.duration or 0) * packet.time_base)
            end = max(end, float(packet.pts * packet.time_base) + seconds)
            packets, longest = packets + is_video, max(longest, seconds * is_video)
        if not is_video:
            if packet.size:
                yield False, packet
            continue
        for frame in packet.decode():
            if frame.is_corrupt or frame.pts is None:
                raise ValueError(f"is damaged near {end:.2f} s")
            if last is not None and frame.pts <= last:
                frame.pts = last + 1  # Encoders refuse a repeated timestamp.
            last = frame.pts
            yield True, frame
    stated = (source.duration or 0) / 1e6
    slack = 1.5 * (longest or 1 / float(video.guessed_rate or 1)) + 0.02
    # MP4 and MOV count their frames, which settles it; the others state only a duration.
    if (
        last is None
        or (packets < video.frames and end < stated - longest / 2)
        or (not video.frames and end < stated - slack)
    ):
        raise ValueError(f"is cut short: it ends at {end:.2f} s of {stated:.2f}")
