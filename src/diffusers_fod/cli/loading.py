"""Loads a pipeline as the command line asks."""

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from ..diffusion.timeline import check_step_count
from ..engine.local import LocalModel
from ..hub.finding import download, resolve_model
from ..inference.devices import best_device, check_device


def _through_diffusers(name: str, options: Namespace) -> Any:
    from diffusers.utils import logging

    from ..pipeline import FoDRestorationPipeline

    logging.disable_progress_bar()
    return FoDRestorationPipeline.from_pretrained(name, trust_remote_code=getattr(options, "trust_remote_code", False))


def load_pipeline(name: str, options: Namespace, device: torch.device | None = None) -> Any:
    """A `LocalModel` if it can be one, which spares the import of diffusers, and else a `FoDRestorationPipeline`."""
    place = check_device(options.device) if options.device else device or best_device()
    pipeline = (LocalModel.open(Path(resolve_model(name))) or _through_diffusers(name, options)).to(place)
    if options.tile_size:
        pipeline.enable_tiling(options.tile_size)
    elif options.tile_size == 0:
        pipeline.disable_tiling()
    if options.fast:
        pipeline.enable_fast_inference()
    pipeline.set_progress_bar_config(disable=None, leave=False, unit="step", delay=2)
    return pipeline


def load_pipelines(names: Sequence[str], options: Namespace, device: torch.device | None = None) -> list[Any]:
    """The models to apply in order, each able to take `--steps`."""
    for name in names:
        resolve_model(name)
    pipelines = [load_pipeline(name, options, device) for name in names]
    for pipeline in pipelines if options.steps else ():
        check_step_count(options.steps, len(pipeline.scheduler))
    return pipelines


def is_for_measured_data(names: Sequence[str]) -> bool:
    """From the saved settings alone, since the names of the results depend on it."""
    indexes = (download(resolve_model(name), ["model_index.json"], {}) / "model_index.json" for name in names)
    return any(json.loads(path.read_text("utf-8")).get("data_range") for path in indexes)


def sampling_options(options: Namespace) -> dict[str, Any]:
    return {"num_inference_steps": options.steps, "sampler": options.sampler, "noise_scale": options.noise_scale}
