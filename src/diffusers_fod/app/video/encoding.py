"""Encodes restored frames with the input's depth, colour tags, pixel aspect and rotation."""

import warnings
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from ...images.resampling import Size
from . import matroska
from .clip import Clip
from .frames import FrameConverter, Planes, display_matrix, has_alpha, is_rgb, planes_of, usual_matrix

_ENCODERS = {"hevc": "libx265", "vp9": "libvpx-vp9", "vp8": "libvpx-vp9", "prores": "prores_ks", "ffv1": "ffv1"}
_HELD_BY = {"webm": ("libvpx-vp9",), "mp4": ("libx264", "libx265", "libvpx-vp9", "ffv1")}
_HELD_BY |= {"mov": ("libx264", "libx265", "prores_ks"), "matroska": ("libx264", *_ENCODERS.values())}
_PRORES_PROFILES = {"Proxy": "proxy", "LT": "lt", "Standard": "standard", "HQ": "hq", "4444": "4444", "XQ": "4444xq"}
_QUALITY = 85
_ALPHA = "matroska_block_additional"  # Where a packet of VP9 has its alpha.
_STALE_TAGS = ("encoder", "alpha_mode", "duration", "bps", "number_of_", "_statistics_")


class Picture(NamedTuple):
    planes: Planes
    pts: int
    duration: int


class Encoded(NamedTuple):
    content: bytes
    alpha: bytes
    pts: int
    duration: int
    is_keyframe: bool


class VideoEncoder:
    """Encodes restored frames. `first` is the first frame to restore, and `size` the result's, as it is stored."""

    def __init__(
        self, clip: Clip, first: Any, size: Size, container: str, quality: int | None, rate: Fraction, name: str
    ) -> None:
        self._video, self._size, self._rate, self.time_base = clip.video, size, rate, first.time_base
        wanted = _ENCODERS.get(clip.video.codec_context.codec.canonical_name)
        self._encoder = wanted if wanted in _HELD_BY[container] else _HELD_BY[container][0]
        pixel_format = _pixel_format(first, size, self._encoder)
        self.converter = FrameConverter(first, pixel_format, clip.chroma_location)
        self._options = _options(self._encoder, quality or _QUALITY, clip.video.profile)
        self._options |= {"chroma_sample_location": clip.chroma_location} if clip.chroma_location else {}
        self._primaries, self._transfer, self._display = first.color_primaries, first.color_trc, display_matrix(first)
        self.has_display_size = container in ("matroska", "webm") and (clip.video.sample_aspect_ratio or 1) != 1
        lost = clip.what_is_not_carried(first)
        keeps_alpha = any(part.is_alpha for part in av.VideoFormat(pixel_format).components)
        if has_alpha(first) and not (keeps_alpha and (container, self._encoder) != ("mp4", "libvpx-vp9")):
            lost.append("transparency")
        if lost:
            warnings.warn(f"{name}: not carried over: its {', '.join(lost)}.", stacklevel=2)

    def encode(self, pictures: Iterable[Picture]) -> Iterator[Encoded]:
        """Encodes frames as a segment that starts with a keyframe and depends on no other, so a restart can keep it."""
        context, durations = av.CodecContext.create(self._encoder, "w"), dict[int, int]()
        self._configure(context)
        context.framerate = self._rate
        context.flags |= av.codec.context.Flags.global_header

        def packets(frame: Any) -> Iterator[Encoded]:
            for packet in context.encode(frame):
                alpha = bytes(packet.get_sidedata(_ALPHA)) if packet.has_sidedata(_ALPHA) else b""
                yield Encoded(bytes(packet), alpha, packet.pts, durations.pop(packet.pts), packet.is_keyframe)

        for picture in pictures:
            durations[picture.pts] = picture.duration
            yield from packets(self._frame(picture))
        if context.is_open:
            yield from packets(None)

    def add_stream(self, output: Any) -> Any:
        """Adds the video stream to `output`. Its own encoder only supplies the header for the packets of `encode`."""
        stream, video = output.add_stream(self._encoder, self._rate), self._video
        self._configure(stream.codec_context)
        stream.metadata.update(
            {key: text for key, text in video.metadata.items() if not key.lower().startswith(_STALE_TAGS)}
        )
        stream.time_base, stream.disposition = self.time_base, video.disposition
        if self.has_display_size:
            stream.metadata["title"] = matroska.ROOM + video.metadata.get("title", "")
        if self._encoder == "libx265" and output.format.name != "matroska":
            stream.codec_context.codec_tag = "hvc1"  # The only form that Apple's players take.
        if self._display:
            stream.set_display_matrix(self._display)
        return stream

    def packet(self, encoded: Encoded, stream: Any) -> Any:
        packet = av.Packet(len(encoded.content))
        packet.update(encoded.content)
        packet.stream, packet.time_base = stream, self.time_base
        packet.pts = packet.dts = encoded.pts
        packet.duration, packet.is_keyframe = encoded.duration, encoded.is_keyframe
        if encoded.alpha:
            alpha = av.packet.PacketSideData(av.packet.packet_sidedata_type_from_literal(_ALPHA), len(encoded.alpha))
            alpha.update(encoded.alpha)
            packet.set_sidedata(alpha)
        return packet

    def _configure(self, context: Any) -> None:
        converter, video = self.converter, self._video
        (context.width, context.height), context.pix_fmt = self._size, converter.pixel_format
        context.time_base, context.options = self.time_base, dict(self._options)
        # Enlarged past 720 lines, an untagged video would be taken for one of another matrix.
        is_misread = usual_matrix(self._size) != usual_matrix((video.width, video.height))
        context.colorspace = converter.assumed_matrix if is_misread and converter.matrix else converter.matrix
        context.color_range = converter.colour_range
        context.color_primaries, context.color_trc = self._primaries, self._transfer
        if video.sample_aspect_ratio:
            context.sample_aspect_ratio = video.sample_aspect_ratio

    def _frame(self, picture: Picture) -> Any:
        frame = av.VideoFrame(*self._size, self.converter.planar_format)
        for plane, samples in zip(planes_of(frame), picture.planes, strict=True):
            plane[:] = samples
        frame = frame.reformat(format=self.converter.pixel_format)
        frame.pts, frame.time_base = picture.pts, self.time_base
        return frame


def _pixel_format(first: Any, size: Size, encoder: str) -> str:
    supported = {item.name for item in av.Codec(encoder, "w").video_formats}
    own, layout = first.format.name.replace("yuvj", "yuv"), av.VideoFormat(first.format.name, 16, 16)
    # H.264 and HEVC can halve the chroma only of even sizes.
    can_halve = not (encoder in ("libx264", "libx265") and (size[0] % 2 or size[1] % 2))
    is_halved = layout.chroma_width() < 16
    is_planar = own.startswith(("yuv", "gray")) and not own.startswith(("yuv41", "grayf")) and not own.endswith("be")
    if own in supported and (is_planar or (encoder == "ffv1" and is_rgb(first))) and (can_halve or not is_halved):
        return own
    depth = "10le" if max(part.bits for part in layout.components) > 8 else ""
    halved = "422" if (layout.chroma_width(), layout.chroma_height()) == (8, 16) else "420"
    usual = halved if is_halved and can_halve else "444"
    with_alpha = [f"yuva{usual}p{depth}", "yuva444p10le", "yuva420p"] if has_alpha(first) else []
    return next(name for name in (*with_alpha, f"yuv{usual}p{depth}", "yuv444p10le") if name in supported)


def _options(encoder: str, quality: int, profile: str | None) -> dict[str, str]:
    loss = 1 - quality / 100
    # With no frames out of order, MP4 keeps each frame's duration exactly at a variable rate.
    return {
        "libx264": {"crf": f"{10 + 41 * loss:.1f}", "bf": "0", "preset": "faster"},
        "libx265": {"crf": f"{10 + 41 * loss:.1f}", "x265-params": "bframes=0:log-level=error"},
        "libvpx-vp9": {"crf": str(round(10 + 53 * loss)), "b": "0", "cpu-used": "4", "row-mt": "1"},
        "prores_ks": {"profile": _PRORES_PROFILES.get(profile or "", "auto")},
    }.get(encoder, {})
