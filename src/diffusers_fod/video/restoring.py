"""Streams a video through the pipelines."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from ..engine.chain import restore_in_order
from ..images.photo import Photo, Pixels
from ..utils.extras import require
from ..utils.files import PathLike, atomic, refuse_address
from ..utils.options import CONTAINER_OF_ENDING, check_quality
from . import matroska
from .encoding import VideoEncoder, copy_streams, needs_display_size
from .reading import expected_frames, frames_and_packets, main_stream
from .steadiness import CutDetector, ToneSmoother


def restore_video(
    pipelines: Any,
    source: PathLike,
    target: PathLike,
    *,
    holes: Callable[[Photo], Pixels | None] | None = None,
    quality: int | None = None,
    progress: bool = True,
    **options: Any,
) -> int:
    """Restores every frame, copies audio and subtitles, and counts the frames. `target` appears whole or not at all.

    Args:
        pipelines: a `FoDRestorationPipeline`, or several to apply in order.
        target: its ending names the container: .mp4, .m4v, .mov, .mkv or .webm.
        holes: given the first frame, upright, returns the (H, W, 1) booleans to fill in every frame.
        quality: from 1 to 100, for the encoder.
        options: `seed`, which gives every frame the same noise; `strength`; and arguments of the pipelines' call.
    """
    av = require("av", "video", "Restoring a video")
    check_quality(quality)
    refuse_address(source)
    container = CONTAINER_OF_ENDING.get(Path(target).suffix[1:].lower())
    if container is None:
        raise ValueError(f"{target}: a video's name must end in one of {', '.join(CONTAINER_OF_ENDING)}")
    if Path(target).exists() and Path(target).samefile(source):
        raise ValueError(f"{target} is the input; name another output")
    chain = list(pipelines) if isinstance(pipelines, Sequence) else [pipelines]
    restore = _FrameRestorer(chain, holes, options)
    try:
        # Opened as files, and as these containers alone, so that no name or playlist leads FFmpeg elsewhere.
        with (
            open(source, "rb") as file,
            av.open(file, container_options={"format_whitelist": "mov,matroska"}, metadata_errors="replace") as clip,
            atomic(target) as partial,
        ):
            video = main_stream(av, clip)
            is_patched = needs_display_size(video, container)
            total, hidden = expected_frames(clip, video), not progress or None
            with av.open(
                str(partial.absolute()), "w", container, container_options=matroska.OPTIONS if is_patched else {}
            ) as output:
                frames = _transcode(av, clip, video, output, restore, quality, str(source))
                count = sum(1 for _ in tqdm(frames, Path(source).name, total, False, unit="frame", disable=hidden))
            if is_patched:
                matroska.write_display_size(partial, video.width, video.height, video.sample_aspect_ratio)
            return count
    except av.FFmpegError as error:
        raise ValueError(f"{source}: cannot be read or written as a video: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _transcode(
    av: Any, clip: Any, video: Any, output: Any, restore: "_FrameRestorer", quality: int | None, name: str
) -> Iterator[None]:
    """Yields after each frame."""
    encoder, copies, waiting = None, {}, []
    for is_frame, item in frames_and_packets(clip, video):
        if not is_frame:
            waiting.append(item)
        elif encoder is None:  # Only a decoded frame tells the depth, the colours and the rotation.
            encoder = VideoEncoder(av, output, video, item, quality, name)
            copies = copy_streams(clip, output, video, name)
        while encoder and waiting:
            packet = waiting.pop(0)
            if packet.stream.index in copies:
                packet.stream = copies[packet.stream.index]
                output.mux(packet)
        if is_frame and encoder:
            encoder.write(restore(encoder.converter.to_photo(item), item.time), item)
            yield
    if encoder:
        encoder.finish()


class _FrameRestorer:
    def __init__(self, pipelines: list[Any], holes: Callable[[Photo], Pixels | None] | None, options: dict[str, Any]):
        self._pipelines, self._find_holes, self._options = pipelines, holes, options
        self._smoothers, self._is_cut = [ToneSmoother() for _ in pipelines], CutDetector()
        self._holes: Pixels | None = None
        self._time: float | None = None

    def __call__(self, frame: Photo, time: float) -> Photo:
        if self._time is None and self._find_holes:
            self._holes = self._find_holes(frame)
        elapsed, self._time, is_cut = time - (self._time or 0), time, self._is_cut(frame)
        for smoother in self._smoothers:
            smoother.advance(elapsed, is_cut)
        filters = [{"tone_filter": smoother} for smoother in self._smoothers]
        return restore_in_order(self._pipelines, frame, self._holes, own_options=filters, **self._options)
