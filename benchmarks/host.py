"""What is left for the host when a simulated card does the arithmetic: its time, and how often it must wait."""

import argparse
import logging
import os
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from PIL import Image
from simulated_device import NAME, Simulation, simulated_device
from skimage import data

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.networks.layers import PatchLayers
from diffusers_fod.training import Trainer, parse_recipe

EXAMPLES = Path(__file__).parents[1] / "examples"
_TEXTURE = ["--feature_loss_weight=0", "--line_loss_weight=1", "--target_steepening=1"]
RECIPES = {
    "The paper's objective": ["--model_preset=tiny"],
    "own_pairs_fod.yaml": [str(EXAMPLES / "own_pairs_fod.yaml")],
    "own_pairs.yaml": [str(EXAMPLES / "own_pairs.yaml"), *_TEXTURE],
    "A tone curve": ["--model_preset=fast_tiny", "--tone_curve=true", "--tone_kind=light"],
}


def no_layers(self: Any, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
    side = self._output_patch // self._patch
    channels = self.conv_out.out_channels // self._output_patch**2
    return inputs.new_zeros(len(inputs), channels, side * inputs.shape[2], side * inputs.shape[3])


def describe(waits: Counter[str]) -> str:
    return f"{waits.total()} waits" + "".join(f", {count} at {place}" for place, count in waits.most_common())


def restore(name: str, frame: Image.Image, simulation: Simulation) -> None:
    pipe = FoDRestorationPipeline.from_pretrained(name).to(NAME)
    pipe.enable_fast_inference()
    pipe.set_progress_bar_config(disable=True)
    with mock.patch.object(PatchLayers, "_layers", no_layers):
        pipe(frame.resize((8, 8)))
        simulation.waits.clear()
        started = time.perf_counter() - simulation.device_seconds
        pipe(frame, generator=torch.Generator().manual_seed(0), output_type="photo")
    seconds = time.perf_counter() - simulation.device_seconds - started
    print(f"{name} on {frame.width}×{frame.height}: {seconds:.2f} s, {describe(simulation.waits)}", flush=True)


def train(label: str, simulation: Simulation) -> None:
    """Counts the waits of the third step. The run ends before it would save, which the simulation cannot."""
    counts = []

    class Counted(Trainer):
        def _next_batch(self, *arguments: Any) -> Any:
            counts.append(simulation.waits.copy())
            if len(counts) == 4:
                raise KeyboardInterrupt
            return super()._next_batch(*arguments)

    with tempfile.TemporaryDirectory() as folder, suppress(KeyboardInterrupt):
        Image.fromarray(data.astronaut()).save(Path(folder, "a.png"))
        flags = [f"--train_data_dir={folder}", f"--output_dir={folder}/run", "--degradation=jpeg", "--resolution=16"]
        flags += ["--train_batch_size=8", "--dataloader_num_workers=0", "--mixed_precision=no"]
        Counted(parse_recipe([*RECIPES[label], *flags])).train()
    print(f"{label}, a training step: {describe(counts[-1] - counts[-2])}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, default=(1920, 1080), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--gigabytes", type=float, default=16, help="the card's free memory")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    os.environ["ACCELERATE_TORCH_DEVICE"] = f"{NAME}:0"
    with simulated_device(options.gigabytes) as simulation:
        for name in ("upscale", "photo"):
            restore(name, Image.fromarray(data.astronaut()).resize(options.size), simulation)
        for label in RECIPES:
            train(label, simulation)


if __name__ == "__main__":
    main()
