"""Times one network call of each model, beside the stock `medium` UNet, whose weights do not affect the time."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import torch
from common import describe_hardware, interleave, matrix_product_rate
from torch.utils.flop_counter import FlopCounterMode

CALL_SIDE = 512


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
    from diffusers_fod.networks.calling import is_fod_unet, predict
    from diffusers_fod.networks.fast.fast_network import FastNetwork
    from diffusers_fod.utils.devices import best_device

    inputs, calls = torch.rand(1, 6, CALL_SIDE, CALL_SIDE, device=best_device()), {}
    for label, name in models.items():
        network = FastNetwork().of(FoDRestorationPipeline.from_pretrained(name).unet.to(best_device()))
        given = inputs if is_fod_unet(network) else inputs.to(network.dtype)
        calls[label] = partial(predict, network, given, torch.tensor(0, device=best_device()))
    with torch.no_grad():
        seconds, rate = interleave(calls, rounds=15), matrix_product_rate()
        for label, call in calls.items():
            with FlopCounterMode(display=False) as counter:
                call()
            share = counter.get_total_flops() / seconds[label] / rate
            pace, gain = seconds[label] / CALL_SIDE**2 * 1e6, seconds["stock"] / seconds[label]
            print(f"{label:9} call {pace:5.2f} s/MP {gain:5.1f}x, {share:.0%} of {rate / 1e9:.0f} GFLOP/s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["photo"])
    names = parser.parse_args().models
    print(describe_hardware())
    with tempfile.TemporaryDirectory() as folder:
        time_calls({"stock": save_stock(Path(folder)), **{name: name for name in names}})


if __name__ == "__main__":
    main()
