"""Restores a video or an animation."""

from pathlib import Path
from typing import Any

from ...engine.chain import Chain
from ...engine.options import refuse_options
from ...images.files.discovery import animation_format
from ...utils.extras import require
from ...utils.files import check_creatable
from ...utils.paths import PathLike, refuse_address
from .animation import restore_animation
from .settings import FindHoles, VideoSettings


def restore_video(
    pipelines: Any,
    source: PathLike,
    target: PathLike,
    *,
    holes: FindHoles | None = None,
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
            `batch_size` frames go through the network together; by default as many as suit a GPU, and one on a CPU.
    """
    refuse_options(options, ["return_uncertainty"], "is for photos and stacks, not for videos or animations")
    settings = VideoSettings(quality, start, duration, deinterlace, ignore_damage)
    return restore_frames(Chain.of(pipelines, **options), source, target, settings, holes or (lambda _: None), progress)


def restore_frames(
    chain: Chain, source: PathLike, target: PathLike, settings: VideoSettings, holes: FindHoles, progress: bool = True
) -> int:
    refuse_address(source)
    source, target = Path(source), Path(target)
    if target.exists() and target.samefile(source):
        raise ValueError(f"the output would overwrite the input {target}; choose another place for it")
    check_creatable(target)
    try:
        if animation_format(source):
            return restore_animation(chain, source, target, settings.quality, holes, progress)
        require("av", "video", "Restoring a video")
        from .transcoding import transcode

        return transcode(chain, source, target, settings, holes, progress)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error
