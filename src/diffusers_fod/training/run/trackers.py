"""What accelerate's trackers are told, beside the numbers."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from accelerate import Accelerator

from ...images import Photo
from ..config.arguments import Recipe
from .record import public_settings


def start_trackers(accelerator: Accelerator, recipe: Recipe, began: str) -> None:
    """`began` is when the first part of the run did, so a resumed run has the same id in wandb."""
    name = recipe.run.run_name or Path(recipe.run.output_dir).resolve().name
    settings = {  # TensorBoard takes only plain values.
        key: json.dumps(value) if isinstance(value, list) else value
        for key, value in public_settings(recipe.settings()).items()
        if value is not None
    }
    wandb = {"name": name, "id": hashlib.sha256(f"{name} {began}".encode()).hexdigest()[:16], "resume": "allow"}
    project = name if recipe.run.run_name and recipe.run.report_to == "tensorboard" else "fod"  # Its subfolder.
    accelerator.init_trackers(project, settings, {"wandb": wandb, "mlflow": {"run_name": name}})


def log_strips(accelerator: Accelerator, strips: Sequence[Photo], step: int) -> None:
    for tracker in accelerator.trackers:
        for index, strip in enumerate(strips):
            name = f"validation/images_{index}"
            if tracker.name == "tensorboard":
                tracker.log_images({name: np.asarray(strip.pixels)[None]}, step, dataformats="NHWC")
            elif tracker.name == "wandb":
                tracker.log_images({name: [strip.to_pil()]}, step)
