"""Times a model beside a stock UNet, each at its defaults: a network call, and `fod restore` from file to file.

The stock UNet is the `medium` preset at five steps. Its weights do not affect the time.
"""

import argparse
import importlib
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import torch
from common import describe_hardware, in_new_process, interleave, matrix_product_rate, seconds_of, timing
from PIL import Image
from skimage import data
from torch.utils.flop_counter import FlopCounterMode

SIZES = ((1280, 960), (2400, 1800), (4000, 3000))
CALL_SIDE = 512
PARTS = {
    "decoding": ("cli.restore", "read_photo"),
    "network": ("engine.predictor", "Predictor.__call__"),
    "scheduler": ("scheduler", "FoDScheduler.step"),
    "encoding": ("cli.restore", "write_photo"),
}


def save_stock(folder: Path) -> str:
    from diffusers_fod import FoDRestorationPipeline, FoDScheduler
    from diffusers_fod.networks.presets import build_network

    network = build_network("medium")
    for weight in (weight for weight in network.parameters() if not weight.any()):
        torch.nn.init.normal_(weight, std=0.002)
    FoDRestorationPipeline(network, FoDScheduler(prediction_type="displacement"), 5).save_pretrained(folder)
    return str(folder)


def time_calls(models: dict[str, str]) -> None:
    """At the first step, since a refiner makes the others cheaper."""
    from diffusers_fod import FoDRestorationPipeline
    from diffusers_fod.inference import FastNetwork
    from diffusers_fod.inference.devices import best_device
    from diffusers_fod.networks.calling import is_local, predict

    inputs, calls = torch.rand(1, 6, CALL_SIDE, CALL_SIDE, device=best_device()), {}
    for label, name in models.items():
        network = FastNetwork().of(FoDRestorationPipeline.from_pretrained(name).unet.to(best_device()))
        given = inputs if is_local(network) else inputs.to(network.dtype)
        calls[label] = partial(predict, network, given, torch.tensor(0, device=best_device()))
    with torch.no_grad():
        seconds, rate = interleave(calls, rounds=15), matrix_product_rate()
        for label, call in calls.items():
            with FlopCounterMode(display=False) as counter:
                call()
            share = counter.get_total_flops() / seconds[label] / rate
            pace, gain = seconds[label] / CALL_SIDE**2 * 1e6, seconds["stock"] / seconds[label]
            print(f"{label:9} call {pace:5.2f} s/MP {gain:5.1f}x, {share:.0%} of {rate / 1e9:.0f} GFLOP/s", flush=True)


def restore(model: str, path: Path) -> dict[str, float]:
    from diffusers_fod.cli import main as fod

    parts = Counter({"importing": seconds_of(lambda: importlib.import_module("diffusers_fod.cli.loading"))})
    with ExitStack() as stack:
        for part, (module, name) in PARTS.items():
            stack.enter_context(timing(f"diffusers_fod.{module}", name, parts, part))
        if fod(["restore", "--model", model, str(path), "-o", str(path.parent / "out")]):
            raise RuntimeError("fod restore failed")
    return dict(parts)


def time_file(label: str, model: str, size: tuple[int, int], folder: Path) -> float:
    # Grain, since an enlarged photo would be too easy to encode.
    pixels = np.asarray(Image.fromarray(data.rocket()).resize(size)) // 2
    grain = np.random.default_rng(0).integers(0, 12, (size[1], size[0], 1), np.uint8)
    Image.fromarray(pixels + grain).save(folder / "photo.jpg", quality=92)
    started = time.perf_counter()
    parts, peak = in_new_process(restore, model, folder / "photo.jpg")
    seconds = time.perf_counter() - started
    listed = ", ".join(f"{part} {value:.1f}" for part, value in parts.items())
    print(f"{label:9} {size[0] * size[1] / 1e6:4.1f} MP {seconds:6.1f} s {peak:5.2f} GB ({listed})", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["photo"], help="the first is also timed on smaller photos")
    names = parser.parse_args().models
    print(describe_hardware())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        models = {"stock": save_stock(folder / "stock"), **{name: name for name in names}}
        time_calls(models)
        for size in SIZES[:-1]:
            time_file(names[0], names[0], size, folder)
        seconds = {label: time_file(label, model, SIZES[-1], folder) for label, model in reversed(models.items())}
    print(", ".join(f"{name} {seconds['stock'] / seconds[name]:.1f}x" for name in names))


if __name__ == "__main__":
    main()
