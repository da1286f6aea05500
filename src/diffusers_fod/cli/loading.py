"""Loads a pipeline as the command line asks."""

from argparse import Namespace
from typing import Any

import torch
from diffusers.utils import logging as diffusers_logging

from ..inference.devices import best_device
from ..pipeline import FoDRestorationPipeline


def load_pipeline(name: str, options: Namespace, device: torch.device | None = None) -> FoDRestorationPipeline:
    diffusers_logging.disable_progress_bar()
    pipeline = FoDRestorationPipeline.from_pretrained(name)
    try:
        pipeline.to(options.device or device or best_device())
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"--device {options.device} cannot be used: {error}") from error
    if options.tile_size:
        pipeline.enable_tiling(options.tile_size)
    elif options.tile_size == 0:
        pipeline.disable_tiling()
    if options.fast:
        pipeline.enable_fast_inference()
    pipeline.set_progress_bar_config(disable=None, leave=False, unit="step", delay=2)
    return pipeline


def sampling_options(options: Namespace) -> dict[str, Any]:
    return {"num_inference_steps": options.steps, "sampler": options.sampler, "noise_scale": options.noise_scale}
