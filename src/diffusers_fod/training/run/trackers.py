"""What accelerate's trackers are told, beside the numbers."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from accelerate import Accelerator

from ...images import Photo
from ..config.arguments import Recipe
from .record import public_settings


def start_trackers(accelerator: Accelerator, recipe: Recipe, began: str) -> None:
    """Starts the trackers. `began` is when the run first did, so that a resumed run has the same id in wandb."""
    name = recipe.run.run_name or Path(recipe.run.output_dir).resolve().name
    settings = {  # TensorBoard takes only plain values.
        key: json.dumps(value) if isinstance(value, list) else value
        for key, value in public_settings(recipe.settings()).items()
        if value is not None
    }
    wandb = {"name": name, "id": hashlib.sha256(f"{name} {began}".encode()).hexdigest()[:16], "resume": "allow"}
    project = name if recipe.run.run_name and recipe.run.report_to == "tensorboard" else "fod"  # Its subfolder.
    accelerator.init_trackers(project, settings, {"wandb": wandb, "mlflow": {"run_name": name}})
    for tracker in accelerator.trackers:
        if tracker.name == "wandb" and accelerator.is_main_process:
            tracker.tracker.define_metric("*", step_metric="step")


def log_values(accelerator: Accelerator, values: Mapping[str, Any], step: int) -> None:
    for tracker in accelerator.trackers if accelerator.is_main_process else ():
        if tracker.name == "wandb":  # Its own step never goes back, as that of a run does when it is resumed.
            tracker.log({**values, "step": step})
        else:
            tracker.log(dict(values), step=step)


def log_strips(accelerator: Accelerator, strips: Sequence[Photo], step: int) -> None:
    for tracker in accelerator.trackers:
        for index, strip in enumerate(strips):
            name = f"validation/images_{index}"
            if tracker.name == "tensorboard":
                tracker.log_images({name: np.asarray(strip.pixels)[None]}, step, dataformats="NHWC")
            elif tracker.name == "wandb":
                import wandb

                log_values(accelerator, {name: [wandb.Image(strip.to_pil())]}, step)
