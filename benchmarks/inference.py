"""Times the pipeline against the authors' way: an eager float32 loop over the same network, weights and steps."""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from common import describe_hardware, in_new_process, interleave, matrix_product_rate, seconds_of, timing
from PIL import Image
from torch.utils.flop_counter import FlopCounterMode

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.networks.presets import PRESETS, build_network
from diffusers_fod.utils.devices import best_device

VARIANTS = ("baseline", "fast", "fast + feature reuse")


def load(model: str) -> FoDRestorationPipeline:
    if model in PRESETS:
        network = build_network(model).eval()
        for weight in network.parameters():
            if not weight.any():
                torch.nn.init.normal_(weight, std=0.01)
        prediction_type = "residual" if model == "paper" else "displacement"
        pipe = FoDRestorationPipeline(network, FoDScheduler(prediction_type=prediction_type))
    else:
        pipe = FoDRestorationPipeline.from_pretrained(model)
    pipe.set_progress_bar_config(disable=True)
    return pipe.to(best_device())


@torch.no_grad()
def plain_loop(pipe: FoDRestorationPipeline, image: Image.Image, steps: int) -> torch.Tensor:
    source = torch.tensor(np.asarray(image)).permute(2, 0, 1)[None].contiguous().to(pipe.device) / 127.5 - 1
    state = source
    pipe.scheduler.set_timesteps(steps, pipe.device)
    for t in pipe.scheduler.timesteps:
        state = pipe.scheduler.step(pipe.unet(torch.cat([state, source], 1), t).sample, t, state).prev_sample
    return state.cpu()


def contender(variant: str, model: str, size: tuple[int, int]) -> Callable[[int], Any]:
    pipe = load(model)
    image = Image.fromarray(np.random.default_rng(0).integers(0, 256, (size[1], size[0], 3), np.uint8))
    if variant == "baseline":
        return partial(plain_loop, pipe, image)
    pipe.enable_fast_inference()
    if "reuse" in variant:
        pipe.enable_feature_reuse()
    return lambda steps: pipe(image, num_inference_steps=steps, noise_scale=1.0)


def run_once(variant: str, model: str, size: tuple[int, int]) -> None:
    contender(variant, model, size)(2)


def network_and_total_seconds(work: Callable[[], Any]) -> tuple[float, float]:
    parts: Counter[str] = Counter()
    with timing("diffusers_fod.engine.predictor", "predict", parts, "network"):
        total = seconds_of(work)
    return parts["network"], total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="medium", help="a model, or a preset to run with random weights")
    parser.add_argument("--size", type=int, nargs=2, default=(480, 320), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print(describe_hardware())

    runs = {variant: contender(variant, options.model, options.size) for variant in VARIANTS}
    for run in runs.values():
        run(1)
    seconds = interleave({variant: partial(run, options.steps) for variant, run in runs.items()}, options.rounds)
    for variant in VARIANTS:
        _, peak = in_new_process(run_once, variant, options.model, options.size)
        print(f"{variant:22} {seconds[variant]:7.2f} s {seconds['baseline'] / seconds[variant]:6.2f}x {peak:6.2f} GB")

    # Three steps overstate the share of the conversions, which a run makes once.
    inside, total = network_and_total_seconds(partial(runs["fast"], 3))
    print(f"outside the network: {1 - inside / total:.1%} of a fast run of 3 steps")
    rate = matrix_product_rate()
    for variant, label in (("baseline", "the stock network's"), ("fast", "the executed")):
        with FlopCounterMode(display=False) as counter:
            runs[variant](1)
        flops = counter.get_total_flops()
        print(f"{label} {flops / 1e9:.0f} GFLOP a call: {3 * flops / inside / rate:.0%} of {rate / 1e9:.0f} GFLOP/s")


if __name__ == "__main__":
    main()
