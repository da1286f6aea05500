"""Restores a video or an animation."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..engine.chain import total_scale
from ..engine.requests import Sizing
from ..images.discovery import animation_format
from ..images.photo import Photo, Pixels
from ..utils.extras import require
from ..utils.files import PathLike, refuse_address
from ..utils.guard import WriteGuard, check_creatable
from ..utils.options import DEINTERLACINGS, MAX_PIXELS, check_choice, check_quality
from .animation import restore_animation
from .steadiness import FrameRestorer


def restore_video(
    pipelines: Any,
    source: PathLike,
    target: PathLike,
    *,
    holes: Callable[[Photo], Pixels | None] | None = None,
    quality: int | None = None,
    progress: bool = True,
    start: float = 0.0,
    duration: float | None = None,
    deinterlace: str = "auto",
    ignore_damage: bool = False,
    **options: Any,
) -> int:
    """Restores every frame, copies audio and subtitles, and counts the frames. `target` appears whole or not at all.

    After an interruption, the same call goes on where it stopped.

    Args:
        pipelines: a `FoDRestorationPipeline`, or several to apply in order.
        target: its ending names the container: .mp4, .m4v, .mov, .mkv or .webm; for an animation .gif, .webp or .png.
        holes: given the first frame as it is shown, returns the (H, W, 1) booleans to fill in every frame.
        quality: from 1 to 100, for the encoder.
        start, duration: in seconds, to restore a sample of a video.
        deinterlace: "auto" goes by the video's marking; "off", or "top" or "bottom" for the first field, override it.
        ignore_damage: go on past damaged frames, and restore what there is of a video that is cut short.
        options: those of `restore_in_order`, such as `strength` and `scale`. `seed` gives every frame the same noise.
    """
    check_quality(quality)
    check_choice("deinterlace", deinterlace, DEINTERLACINGS)
    if not (0 <= start < math.inf and (duration is None or 0 < duration < math.inf)):
        raise ValueError(f"`start` must be 0 or more and `duration` above 0; got {start} and {duration}.")
    refuse_address(source)
    source, target = Path(source), Path(target)
    WriteGuard([source]).check(target)
    check_creatable(target)
    chain = list(pipelines) if isinstance(pipelines, Sequence) else [pipelines]
    sides = [options.pop(name, None) for name in ("scale", "width", "height")]
    sizing = Sizing(total_scale(chain), sides[0], sides[1], sides[2], options.setdefault("max_pixels", MAX_PIXELS))
    find_holes = holes or (lambda first: None)

    def restorer_for(first: Photo) -> FrameRestorer:
        width, height = sizing.of(first.size)
        return FrameRestorer(chain, find_holes(first), options | {"width": width, "height": height})

    try:
        if animation_format(source):
            return restore_animation(source, target, restorer_for, sizing, quality, progress)
        require("av", "video", "Restoring a video")
        from .clip import Span
        from .transcoding import Settings, transcode

        settings = Settings(Span(start, duration), deinterlace, quality, sizing, options)
        return transcode(chain, source, target, settings, find_holes, ignore_damage, progress)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error
