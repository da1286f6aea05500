"""Loads a pipeline as the command line asks."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import torch
from diffusers.utils import logging as diffusers_logging

from ..diffusion.timeline import check_step_count
from ..hub import resolve_model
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


def load_pipelines(
    names: Sequence[str], options: Namespace, device: torch.device | None = None
) -> list[FoDRestorationPipeline]:
    """The models to apply in order, each able to take `--steps`."""
    for name in names:
        resolve_model(name)
    pipelines = [load_pipeline(name, options, device) for name in names]
    for pipeline in pipelines if options.steps else ():
        check_step_count(options.steps, len(pipeline.scheduler))
    return pipelines


def sampling_options(options: Namespace) -> dict[str, Any]:
    return {"num_inference_steps": options.steps, "sampler": options.sampler, "noise_scale": options.noise_scale}
