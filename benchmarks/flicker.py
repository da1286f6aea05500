"""How much a restored video's brightness jumps between frames, on a still scene and on a slow pan, with fresh noise."""

import argparse
import tempfile
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
from skimage import data

from diffusers_fod import FoDRestorationPipeline, restore_video
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.images.resampling import reduced

FRAMES, HEIGHT, WIDTH = 36, 160, 240


def write_clip(frames: list[np.ndarray], path: Path) -> None:
    with av.open(str(path), "w") as clip:
        video = clip.add_stream("ffv1", 25, width=WIDTH, height=HEIGHT, pix_fmt="bgr0")
        for pixels in frames:
            clip.mux(video.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        clip.mux(video.encode())


def flicker(frames: list[np.ndarray], speed: int) -> float:
    """The root mean square, in grey levels, of the change in the mean of what neighbouring frames share."""
    frames = [255 * reduced(frame, len(frame) // HEIGHT) for frame in frames]
    pairs = pairwise(frames[12:])  # After half a second, once the average has settled.
    changes = [after[:, : WIDTH - speed].mean() - before[:, speed:].mean() for before, after in pairs]
    return float(np.sqrt(np.mean(np.square(changes))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="lowlight")
    parser.add_argument("--degradation", nargs="+", default=["exposure:5", "sensor:1"])
    options = parser.parse_args()
    pipe = FoDRestorationPipeline.from_pretrained(options.model)
    pipe.enable_fast_inference()
    pipe.set_progress_bar_config(disable=True)
    *fixed, noise = map(Degradation.parse, options.degradation)
    scene = degrade(data.stereo_motorcycle()[0][::2, ::2], fixed, np.random.default_rng(0))
    for label, speed in (("still", 0), ("pan", 2)):
        views = (scene[40 : 40 + HEIGHT, speed * index : speed * index + WIDTH] for index in range(FRAMES))
        # One camera, so one seed; each frame is cut from another part of its noise.
        noisy = np.split(degrade(np.vstack(list(views)), [noise], np.random.default_rng(0)), FRAMES)
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder) / "in.mkv", Path(folder) / "out.mkv"
            write_clip(noisy, source)
            restore_video(pipe, source, target, progress=False)
            with av.open(str(target)) as clip:
                video = [frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)]
        alone = [np.asarray(image) for image in pipe(noisy).images]
        print(f"{label:5} frame by frame {flicker(alone, speed):.3f}, as a video {flicker(video, speed):.3f}")


if __name__ == "__main__":
    main()
