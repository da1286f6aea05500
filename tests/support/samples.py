"""Small real models and images for the tests."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.networks.presets import refiner_shape
from diffusers_fod.training import Trainer, build_network, parse_recipe

ROOT = Path(__file__).parents[2]
TRAIN_SCRIPT = ROOT / "examples" / "train_fod.py"


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def tiny_network(preset="tiny", **options):
    torch.manual_seed(0)
    network = build_network(preset, **{"resolution": 16, **options})
    for parameter in network.parameters():
        if not parameter.any():  # A new network's output is zero, which would hide most faults.
            torch.nn.init.normal_(parameter, std=0.03)
    return network.eval()


def tiny_pipeline(network=None, **settings):
    pipe = FoDRestorationPipeline(network or tiny_network(), FoDScheduler(), default_num_inference_steps=3, **settings)
    pipe.set_progress_bar_config(disable=True)
    return pipe


def fast_pipeline(tone=True, **settings):
    """Around a tiny `FoDUNet2DModel`."""
    pipe = tiny_pipeline(tiny_network("fast_tiny", tone=tone), **settings)
    pipe.scheduler = FoDScheduler(prediction_type="displacement")
    return pipe


def refined_pipeline(preset="fast_tiny", holes=False, **options):
    """Around a tiny gated `FoDUNet2DModel` with a refiner, and perhaps a smooth fill."""
    scheduler = FoDScheduler(theta_schedule="const", prediction_type="displacement")
    refiner, fill = refiner_shape("fast_tiny") | {"settling_rate": scheduler.process.dt}, 128 / 255 if holes else None
    network = tiny_network(preset, gated=True, activation="relu", refiner=refiner, hole_level=fill, **options)
    pipe = tiny_pipeline(network, mask_fill=fill)
    pipe.scheduler = scheduler
    return pipe


def enlarging_pipeline(scale=4, preset="fast_tiny"):
    """Around a tiny network of our own with a refiner, or a stock one that takes patches."""
    if preset != "tiny":
        return refined_pipeline(preset, scale=scale)
    pipe = tiny_pipeline(tiny_network(scale=scale, resolution=8 * scale), scale=scale)
    pipe.scheduler = FoDScheduler(prediction_type="displacement")
    return pipe


def uncertain_pipeline(preset="fast_tiny", scale=1, **settings):
    """Preconditioned, with a learned variance that each step draws from."""
    network = tiny_network(preset, scale=scale, resolution=8 * scale, preconditioned=True, learned_variance=True)
    scheduler = FoDScheduler(prediction_type="preconditioned", variance_type="learned", posterior_scale=0.5)
    pipe = FoDRestorationPipeline(network, scheduler, 3, scale=scale, **settings)
    pipe.set_progress_bar_config(disable=True)
    return pipe


def smooth_image(height=32, width=48, seed=0):
    return np.asarray(Image.fromarray(noise_image(3, 4, seed=seed)).resize((width, height), Image.Resampling.BILINEAR))


def noise_image(height=24, width=32, channels=3, seed=0, dtype=np.uint8):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max + 1, (height, width, channels), dtype)


def save_image(path, pixels=None, **options):
    pixels = noise_image() if pixels is None else pixels
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(path, **options)
    return path


def write_pairs(folder, count=5):
    """Smooth images whose degraded copies are 40 levels brighter."""
    for index in range(count):
        clean = np.asarray(Image.fromarray(noise_image(4, 5, seed=index)).resize((40, 32))) // 4 * 3
        save_image(folder / "GT" / f"{index}.png", clean)
        save_image(folder / "LQ" / f"{index}.png", clean + 40)
    return folder


def training_flags(output, **options):
    defaults = {"model_preset": "tiny", "resolution": 16, "train_batch_size": 2, "max_train_steps": 4}
    values = defaults | {"num_inference_steps": 2, "learning_rate": 1e-3, "output_dir": output} | options
    return [f"--{name}={value}" for name, value in values.items() if value is not None]


def make_trainer(output, **options):
    return Trainer(parse_recipe(training_flags(output, **options)))


def run_python(*arguments, env=None, cwd=None, check=True):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=600,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result
