"""Sets up the output's streams so that only the pictures differ from the input's."""

import struct
import warnings
from typing import Any

from . import matroska
from .frames import FrameConverter, has_alpha, is_rgb

_ENCODERS = {"hevc": "libx265", "vp9": "libvpx-vp9", "vp8": "libvpx-vp9", "prores": "prores_ks", "ffv1": "ffv1"}
_PRORES_PROFILES = {"Proxy": "proxy", "LT": "lt", "Standard": "standard", "HQ": "hq", "4444": "4444", "XQ": "4444xq"}
_QUALITY = 85


def copy_streams(source: Any, target: Any, video: Any, name: str) -> dict[int, Any]:
    """Adds every other stream to `target`. Returns the new ones by the index of the old."""
    target.metadata.update(source.metadata)
    target.set_chapters(source.chapters())
    copies = {}
    for stream in source.streams:
        if stream.index == video.index:
            continue
        if stream.type in ("audio", "subtitle", "attachment"):
            copy = copies[stream.index] = target.add_stream_from_template(stream, opaque=True)
            copy.metadata.update(stream.metadata)
            copy.disposition = stream.disposition
        elif not (stream.type == "data" and source.chapters()):  # MP4 keeps its chapters in such a stream.
            warnings.warn(f"{name}: stream {stream.index} ({stream.type}) is not carried over.", stacklevel=2)
    return copies


def needs_display_size(video: Any, container: str) -> bool:
    return container in ("matroska", "webm") and (video.sample_aspect_ratio or 1) != 1


class VideoEncoder:
    """Encodes restored frames with the input's timestamps, depth, colour tags, pixel aspect and rotation."""

    def __init__(self, av: Any, target: Any, video: Any, first: Any, quality: int | None, name: str) -> None:
        codec = video.codec_context.codec.canonical_name
        encoder = _ENCODERS.get(codec, "libx264")
        if target.format.name == "webm":
            encoder = "libvpx-vp9"
        pixel_format = _pixel_format(first, encoder, {item.name for item in av.Codec(encoder, "w").video_formats})
        if has_alpha(first) and not any(part.is_alpha for part in av.VideoFormat(pixel_format).components):
            warnings.warn(f"{name}: its transparency is not carried over.", stacklevel=2)
        self.converter = FrameConverter(first, pixel_format)
        self._target, self._durations = target, dict[int, int]()
        self._stream = stream = target.add_stream(encoder, video.guessed_rate or video.average_rate or 25)
        stream.metadata.update({key: text for key, text in video.metadata.items() if key.lower() != "encoder"})
        stream.time_base, stream.disposition = video.time_base, video.disposition
        context = stream.codec_context
        context.width, context.height, context.pix_fmt = first.width, first.height, pixel_format
        context.time_base, context.options = video.time_base, _options(encoder, quality or _QUALITY, video.profile)
        context.colorspace, context.color_range = self.converter.matrix, self.converter.colour_range
        context.color_primaries, context.color_trc = first.color_primaries, first.color_trc
        if video.sample_aspect_ratio:
            context.sample_aspect_ratio = video.sample_aspect_ratio
        if needs_display_size(video, target.format.name):
            stream.metadata["title"] = matroska.ROOM + video.metadata.get("title", "")
        if encoder == "libx265" and target.format.name != "matroska":
            context.codec_tag = "hvc1"  # The only form that Apple's players take.
        if matrix := first.side_data.get("DISPLAYMATRIX"):
            stream.set_display_matrix(struct.unpack("9i", bytes(matrix)))

    def write(self, photo: Any, original: Any) -> None:
        self._durations[original.pts] = original.duration
        self._mux(self.converter.to_frame(photo, original))

    def finish(self) -> None:
        self._mux(None)

    def _mux(self, frame: Any) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._durations.pop(packet.pts, 0) or packet.duration
            self._target.mux(packet)


def _pixel_format(first: Any, encoder: str, supported: set[str]) -> str:
    own, bits = first.format.name.replace("yuvj", "yuv"), max(part.bits for part in first.format.components)
    # H.264 and HEVC can halve the chroma only of even sizes.
    is_odd = encoder in ("libx264", "libx265") and (first.width % 2 or first.height % 2)
    if own in supported and not is_odd and (encoder == "ffv1" or not is_rgb(first)):
        return own
    depth = "10le" if bits > 8 else ""
    return next(
        name for name in (f"yuva444p{depth}" * has_alpha(first), f"yuv444p{depth}", "yuv444p10le") if name in supported
    )


def _options(encoder: str, quality: int, profile: str | None) -> dict[str, str]:
    loss = 1 - quality / 100
    # With no frames out of order, MP4 keeps each frame's duration exactly at a variable rate.
    return {
        "libx264": {"crf": f"{10 + 41 * loss:.1f}", "bf": "0"},
        "libx265": {"crf": f"{10 + 41 * loss:.1f}", "x265-params": "bframes=0:log-level=error"},
        "libvpx-vp9": {"crf": str(round(10 + 53 * loss)), "b": "0", "cpu-used": "4", "row-mt": "1"},
        "prores_ks": {"profile": _PRORES_PROFILES.get(profile or "", "auto")},
    }.get(encoder, {})
