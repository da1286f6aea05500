"""Joins the restored pictures with the input's sound, subtitles, chapters and tags."""

import heapq
import io
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import av

from . import matroska
from .clip import Clip, Clock
from .encoding import Encoded, VideoEncoder

_AUDIO_ENCODERS = {"mp4": "aac", "mov": "aac", "matroska": "flac", "webm": "libopus"}
_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}
_BITS_A_CHANNEL = 96_000
_CONTAINERS_OWN_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "software")


def plan_streams(clip: Clip, container: str, name: str) -> dict[int, bool]:
    """Returns the other streams that go along, by index, and whether each can be copied. Warnings name the rest."""
    plan = {}
    for stream in clip.container.streams:
        if stream.index == clip.video.index or (stream.type == "data" and clip.container.chapters()):
            continue  # MP4 keeps its chapters in such a stream.
        label = f"{name}: stream {stream.index} ({stream.type})"
        if stream.type in ("audio", "subtitle", "attachment") and _fits(stream, container):
            plan[stream.index] = True
        elif stream.type == "audio" and stream.codec_context and stream.codec_context.sample_rate:
            plan[stream.index] = False
            codecs = stream.codec_context.codec.canonical_name, av.Codec(_AUDIO_ENCODERS[container], "w").canonical_name
            warnings.warn(
                "{} is converted from {} to {}, which {} can hold.".format(label, *codecs, container), stacklevel=2
            )
        else:
            warnings.warn(f"{label} is not carried over.", stacklevel=2)
    return plan


def _fits(stream: Any, container: str) -> bool:
    """Whether a container can hold a stream as it is. Only the muxer knows, so this tries it."""
    try:
        with av.open(io.BytesIO(), "w", container) as trial:
            trial.add_stream("libvpx-vp9" if container == "webm" else "mpeg4", 25, width=16, height=16)
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def write_clip(
    path: Path, container: str, clip: Clip, plan: dict[int, bool], encoder: VideoEncoder, pictures: Iterable[Encoded]
) -> None:
    tags = {key: text for key, text in clip.container.metadata.items() if key.lower() not in _CONTAINERS_OWN_TAGS}
    options = dict(matroska.OPTIONS) if encoder.has_display_size else {}
    if container in ("mp4", "mov") and any("." in key for key in tags):  # A phone's place, date, make and model.
        options["movflags"] = "use_metadata_tags"
    with av.open(str(path.absolute()), "w", container, container_options=options) as output:
        output.metadata.update(tags)
        output.set_chapters(_chapters(clip))
        video = encoder.add_stream(output)
        tracks = {index: _Track(clip, clip.container.streams[index], output, copies) for index, copies in plan.items()}
        output.start_encoding()
        packets = (encoder.packet(picture, video) for picture in pictures)
        for packet in heapq.merge(packets, _other_packets(clip, tracks), key=lambda item: item.dts * item.time_base):
            output.mux(packet)
        size = video.width, video.height
    if encoder.has_display_size:
        matroska.write_display_size(path, *size, clip.video.sample_aspect_ratio)


def _chapters(clip: Clip) -> list[dict[str, Any]]:
    """Returns the chapters within the span, with their times counted from its start."""
    kept = []
    for chapter in clip.container.chapters():
        shift, length = (
            seconds and round(seconds / chapter["time_base"]) for seconds in (clip.origin, clip.span.duration)
        )
        start, end = max(chapter["start"] - shift, 0), chapter["end"] - shift
        if end >= start and (not length or start < length):
            kept.append(chapter | {"start": start, "end": min(end, length or end)})
    return kept


def _other_packets(clip: Clip, tracks: dict[int, "_Track"]) -> Iterator[Any]:
    clip.seek(0)
    for packet in clip.container.demux() if tracks else ():
        if packet.size and packet.stream.index in tracks:
            yield from tracks[packet.stream.index].carry(packet)
        if all(track.has_ended for track in tracks.values()):
            break
    for track in tracks.values():
        yield from track.finish()


class _Track:
    """One stream of sound, subtitles or an attachment, copied or converted."""

    def __init__(self, clip: Clip, source: Any, output: Any, is_copied: bool) -> None:
        self._span, self._is_copied, self.has_ended = clip.span, is_copied, source.type == "attachment"
        self._clock = None if self.has_ended else Clock(clip, source.time_base, has_gaps=source.type == "subtitle")
        if is_copied:
            self._stream = output.add_stream_from_template(source, opaque=True)
        else:
            codec, context = av.Codec(_AUDIO_ENCODERS[output.format.name], "w"), source.codec_context
            rate = (
                context.sample_rate if context.sample_rate in (codec.audio_rates or [context.sample_rate]) else 48_000
            )
            self._stream = output.add_stream(codec.name, rate, layout=_LAYOUTS.get(context.channels, "stereo"))
            self._stream.bit_rate = min(_BITS_A_CHANNEL, 4 * rate) * self._stream.channels
            if codec.name == "flac" and context.format.bits > 16:
                self._stream.format = "s32"
        self._stream.metadata.update(source.metadata)
        self._stream.disposition = source.disposition

    def carry(self, packet: Any) -> Iterator[Any]:
        if self._clock is None:
            return
        stamp = packet.pts if packet.dts is None else packet.dts
        packet.pts = packet.dts = self._clock(stamp, packet.duration or 0)
        seconds = packet.pts * packet.time_base
        self.has_ended = self._span.duration is not None and seconds >= self._span.duration
        if self.has_ended or (seconds < 0 and self._span.start):
            return
        if self._is_copied:
            packet.stream = self._stream
            yield packet
            return
        try:
            frames = packet.decode()
        except av.FFmpegError:  # As a player does, it leaves a gap.
            return
        for frame in frames:
            yield from self._stream.encode(frame)

    def finish(self) -> Iterator[Any]:
        if not self._is_copied:
            yield from self._stream.encode()
