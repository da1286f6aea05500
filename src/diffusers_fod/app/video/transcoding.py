"""Streams a video through the pipelines."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import av
from tqdm.auto import tqdm

from ... import __version__
from ...engine.chain import Chain
from ...engine.sizing import Sizing
from ...images.files.reader import check_pixel_count
from ...images.resampling import Size
from ...utils.files import atomic
from ...utils.formats import CONTAINER_OF_ENDING
from .clip import Span, opened
from .encoding import Picture, VideoEncoder
from .frames import Orientation
from .journal import Journal, digest_of, journal_for, segment_length
from .muxing import plan_streams, write_clip
from .reading import FrameReader
from .settings import FindHoles, VideoSettings
from .steadiness import FrameRestorer


def transcode(
    chain: Chain, source: Path, target: Path, settings: VideoSettings, find_holes: FindHoles, progress: bool
) -> int:
    """Restores the frames into a journal, and then writes the file from those and the input's other streams."""
    if not (container := CONTAINER_OF_ENDING.get(target.suffix[1:].lower())):
        raise ValueError(f"the name of its result must end in one of {', '.join(CONTAINER_OF_ENDING)}, not {target}")
    name, span, ignore_damage = str(source), Span(settings.start, settings.duration), settings.ignore_damage
    original = _state_of(source)
    try:
        with opened(source, span) as clip:
            check_pixel_count(clip.video.width, clip.video.height, chain.sizing.max_pixels)
            survey = FrameReader(clip, name, settings.deinterlace, ignore_damage)
            if (first := next(iter(survey), None)) is None:  # Only a frame tells the depth, colours and rotation.
                raise ValueError(f"has no frame from {span.start:g} s on; it lasts {clip.length:.2f} s")
            orientation, fields = Orientation(first), 2 if survey.is_deinterlacing else 1
            width, height = _result_size(chain.sizing, orientation.turned((first.width, first.height)))
            size = orientation.turned((width, height))
            encoder = VideoEncoder(clip, first, size, container, settings.quality, clip.rate * fields, name)
            plan, converter = plan_streams(clip, container, name), encoder.converter
            shown = converter.to_photo(converter.to_planes(first))
            holes = find_holes(shown)
            restore = FrameRestorer(chain, shown, holes, (width, height))
            with source.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
            identity: list[str | None] = [content, container, __version__, av.__version__]
            identity.append(None if holes is None else hashlib.sha256(holes.tobytes()).hexdigest())
            digest = digest_of(chain, asdict(settings) | {"ignore_damage": None, "input": identity})

            with journal_for(source, target, digest, segment_length(size)) as journal:
                total, hidden = clip.expected_frames() * fields or None, not progress or None
                with (
                    opened(source, span) as again,
                    tqdm(None, source.name, total, False, initial=journal.frames, unit="frame", disable=hidden) as bar,
                ):
                    after = float(journal.last_pts * encoder.time_base) if journal.frames else None
                    frames = FrameReader(again, name, settings.deinterlace, ignore_damage, after)
                    _fill(journal, encoder, _restored(frames, encoder, restore, journal, bar), segment_length(size))
                with opened(source, span) as again, atomic(target) as partial:
                    write_clip(partial, container, again, plan, encoder, journal.packets())
                    if _state_of(source) != original:  # The sound would be another video's.
                        raise ValueError("was changed or replaced while it was being restored")
                return journal.frames
    except av.FFmpegError as error:
        raise ValueError(f"cannot be read or written as a video: {error.strerror}") from error


def _state_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _result_size(sizing: Sizing, size: Size) -> Size:
    """Returns the size of the restored video.

    A side that was not asked for by number is made even, as most players need.
    """
    wanted = sizing.of(size)
    if wanted == size:
        return size
    asked = zip(wanted, (sizing.width, sizing.height), size, strict=True)
    width, height = (given or min(side + side % 2, own * sizing.max_scale) for side, given, own in asked)
    return width, height


def _restored(
    frames: FrameReader, encoder: VideoEncoder, restore: FrameRestorer, journal: Journal, bar: Any
) -> Iterator[Picture]:
    if journal.state:
        restore.resume(journal.state)
    converter = encoder.converter
    for batch in restore.batches(frames, journal.frames):
        planes = [converter.to_planes(frame) for frame in batch]
        photos = list(map(converter.to_photo, planes))
        results = restore(photos, [frame.time for frame in batch])
        for frame, own_planes, photo, result in zip(batch, planes, photos, results, strict=True):
            ticks = frame.time_base / encoder.time_base
            changed = converter.with_changes(own_planes, photo, result.photo)
            picture = Picture(changed, round(frame.pts * ticks), round(frame.duration * ticks))
            journal.add_frame(picture, result.state)
            bar.update()
            yield picture


def _fill(journal: Journal, encoder: VideoEncoder, new: Iterator[Picture], segment: int) -> None:
    pictures = itertools.chain(journal.open_segment(), new)
    while len(packets := list(encoder.encode(itertools.islice(pictures, segment)))) == segment:
        journal.add_segment(packets)
    journal.tail = packets
