"""Restoring and training on the best device, beside a plain float32 loop, in under three minutes on a GPU."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from common import describe_hardware, interleave, seconds_of
from inference import load, plain_loop
from PIL import Image
from skimage import data
from torch.profiler import DeviceType, ProfilerActivity, profile
from training import BATCH, plain_step_seconds, trainer_step_and_wait_seconds

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.utils.devices import best_device


def waiting(work: Callable[[], Any], seconds: float) -> str:
    """The share of `seconds` in which the card runs nothing. Only CUDA tells."""
    if best_device().type != "cuda":
        return "-"
    with profile(activities=[ProfilerActivity.CUDA]) as trace:
        seconds_of(work)
    busy = sum(event.time_range.elapsed_us() for event in trace.events() if event.device_type == DeviceType.CUDA)
    return f"{1 - busy / 1e6 / seconds:.0%}"


def row(label: str, work: Callable[[], Any], rounds: int) -> None:
    work()
    seconds = interleave({label: work}, rounds)[label]
    print(f"| {label} | {seconds:.3f} s | {waiting(work, seconds)} |", flush=True)


def fast(pipe: FoDRestorationPipeline, image: Image.Image) -> Callable[[], Any]:
    pipe.to(best_device()).enable_fast_inference()
    pipe.set_progress_bar_config(disable=True)
    return partial(pipe, image, generator=torch.Generator().manual_seed(0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rival", type=Path, help="a file of weights that enlarge; it needs the community extra")
    parser.add_argument("--toy", action="store_true", help="tiny sizes, to try it on a CPU")
    options = parser.parse_args()
    size, preset, rounds, steps = ((64, 48), "tiny", 1, 2) if options.toy else ((1920, 1080), "paper", 3, 100)
    frame = Image.fromarray(data.astronaut()).resize(size)
    small = frame.resize((size[0] // 4, size[1] // 4))
    print(describe_hardware(), "\n\n| Work | Time | The card waits |\n| --- | --- | --- |")
    square = small.resize((small.height // 8 * 8,) * 2)  # A plain loop does not pad.
    label = f"{preset} preset, ten steps on {square.width}×{square.height}"
    row(f"{label}, plain loop", partial(plain_loop, load(preset), square, 10), rounds)
    row(f"{label}, pipeline", fast(load(preset), square), rounds)
    pipelines = {name: load(name) for name in ("photo", "upscale")}
    if options.rival:
        pipelines[options.rival.stem] = FoDRestorationPipeline.from_single_file(options.rival)
    for name, pipe in pipelines.items():
        row(f"{name} on {frame.width}×{frame.height}", fast(pipe, frame), rounds)
    with tempfile.TemporaryDirectory() as pairs:
        for role in ("LQ", "GT"):
            Path(pairs, role).mkdir()
            small.save(Path(pairs, role, "a.png"))
        ours, for_data = trainer_step_and_wait_seconds(pairs, steps)
    print(f"| A training step of {BATCH} crops, plain loop | {plain_step_seconds(steps):.3f} s | - |")
    print(f"| The same in the trainer | {ours:.3f} s | {for_data / ours:.0%} for data |")


if __name__ == "__main__":
    main()
