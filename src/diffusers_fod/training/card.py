"""The model card of a finished run."""

from collections.abc import Mapping
from typing import Any

from ..hub.cards import model_card
from ..utils.files import public_name
from .arguments import Recipe
from .model import PROCESS_KEYS, Model

_LOCATIONS = ("_dir", "_manifest", "_path", "dataset_name")


def training_card(
    name: str, recipe: Recipe, model: Model, facts: Mapping[str, Any], report: Mapping[str, Any] | None
) -> str:
    settings = recipe.settings() | {key: model.scheduler.config[key] for key in PROCESS_KEYS}
    rows: dict[str, Any] = {
        "network": type(model.network).__name__,
        "parameters": f"{model.network.num_parameters():,}",
    }
    for key, value in settings.items():
        if (
            value is None
            or value == []
            or key == "cache_dir"
            or (key == "dataset_split" and not recipe.data.dataset_name)
        ):
            continue
        if key.endswith(_LOCATIONS):
            value = public_name(value)
        rows[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    protocol = report and (
        "Measured on {images} validation images at full size, with {num_inference_steps} {sampler} steps, noise scale "
        "{noise_scale:g} and seed {seed}. Y is MATLAB's luma, and no border is cropped."
    ).format(**report["protocol"])
    return model_card(name, rows | dict(facts), report and report["mean"], protocol or "", model.is_unconditional)
