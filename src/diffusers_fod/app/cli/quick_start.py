"""Opens a saved pipeline around our own network without importing diffusers, which would triple the time to start."""

import json
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file

from ...diffusion.settings import SchedulerSettings
from ...diffusion.steps import PlainScheduler
from ...engine.model import Model, PipelineSettings
from ...networks.network import FoDNetwork

_OURS = {
    "_class_name": "FoDRestorationPipeline",
    "unet": ["diffusers_fod", "FoDUNet2DModel"],
    "scheduler": ["diffusers_fod", "FoDScheduler"],
}
_WEIGHTS = "unet/diffusion_pytorch_model.safetensors"


def open_quickly(folder: Path, device: torch.device) -> Model | None:
    """Loads a pipeline around our own network. Returns None for any other kind, which needs diffusers."""

    def read(name: str) -> dict[str, Any]:
        return json.loads((folder / name).read_bytes())

    if not (folder / _WEIGHTS).is_file():
        return None
    try:
        index, scheduler = read("model_index.json"), read("scheduler/scheduler_config.json")
        if any(index.get(name) != value for name, value in _OURS.items()) or scheduler.get("host_process"):
            return None
        shape = read("unet/config.json")
        network = FoDNetwork(**{name: value for name, value in shape.items() if not name.startswith("_")})
        network.config = shape
        network.load_state_dict(load_file(folder / _WEIGHTS))
    except (ValueError, TypeError, RuntimeError, SafetensorError) as error:
        raise ValueError(f"The model in {folder} is damaged, or from a later release: {error}") from error
    settings = PipelineSettings.of({"scale": shape.get("scale")} | index)
    return Model(
        network.eval().to(device), PlainScheduler(SchedulerSettings.of(scheduler)), settings, device, str(folder)
    )
