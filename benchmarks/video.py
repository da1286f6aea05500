"""What a 720p clip costs beyond restoring its frames, and whether memory grows with its length. Linux only."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import av
import numpy as np
from common import describe_hardware, seconds_of, timing
from files import FOD, run
from PIL import Image
from skimage import data

from diffusers_fod.app.cli import main as fod


def write_pan(path: Path, frames: int) -> None:
    scene, rng = np.asarray(Image.fromarray(data.rocket()).resize((1600, 900))) // 2, np.random.default_rng(0)
    with av.open(str(path), "w") as clip:
        video = clip.add_stream("libx264", 25, {"preset": "veryfast"}, width=1280, height=720)
        for index in range(frames):
            pixels = scene[:720, index % 320 :][:, :1280] + rng.integers(0, 12, (720, 1280, 1), np.uint8)
            clip.mux(video.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        clip.mux(video.encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=50)
    frames = parser.parse_args().frames
    print(describe_hardware())
    with tempfile.TemporaryDirectory() as folder:
        source, parts = Path(folder) / "clip.mp4", Counter[str]()
        command = ["restore", str(source), "-o", str(Path(folder) / "out"), "--overwrite"]
        write_pan(source, frames)
        with timing("diffusers_fod.app.video.steadiness", "Chain.restore_all", parts, "model"):
            total = seconds_of(lambda: fod(command))
        print(
            f"the model takes {parts['model'] / frames:.3f} s a frame; all else adds {total / parts['model'] - 1:.0%}"
        )
        for length in (frames * 5, frames * 15):  # At strength 0, to be quick.
            write_pan(source, length)
            print(f"{length} frames: {run(FOD, *command, '--strength', 0)[1]:.2f} GB")


if __name__ == "__main__":
    main()
