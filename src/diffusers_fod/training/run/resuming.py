"""Decides whether a checkpoint belongs to the run that wants to continue it."""

import itertools
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...diffusion.settings import PROCESS_KEYS
from ..config.arguments import Recipe
from ..model import TrainableModel

logger = logging.getLogger(__name__)


def _described(name: str, saved: Any, now: Any) -> list[str]:
    """Looks inside stages and sources, which are too long to compare by eye."""
    if saved == now:
        return []
    if name not in ("stages", "sources") or not isinstance(saved, list) or not isinstance(now, list):
        return [f"{name} was {saved}, now {now}"]
    changes = [] if len(saved) == len(now) else [f"the number of {name} was {len(saved)}, now {len(now)}"]
    for number, (old, new) in enumerate(zip(saved, now, strict=False), 1):
        for key in old | new:
            inner = _described(key, old.get(key, "inherited"), new.get(key, "inherited"))
            changes += [f"in {name[:-1]} {number}, {change}" for change in inner]
    return changes


def _changes(saved: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """Describes the settings that differ. A key that only one side has comes from another release, and is no change."""
    now = json.loads(json.dumps(dict(current)))
    shared = (key for key in saved if key in now and not key.startswith("_"))
    return [change for key in shared for change in _described(key, saved[key], now[key])]


def check_resumable(checkpoint: Path, progress: Mapping[str, Any], model: TrainableModel, recipe: Recipe) -> None:
    """Refuses another network, diffusion schedule or optimiser."""
    network = model.network.load_config(checkpoint / "unet")
    process = model.scheduler.load_config(checkpoint / "scheduler")
    if network["_class_name"] != type(model.network).__name__:
        refused = [f"the network was a {network['_class_name']}"]
    else:
        if "patch_size" not in network:
            del network["sample_size"]  # A UNet's weights do not depend on the crop size.
        if "pixels_per_patch" in network:
            network = {"activation": "sine", "gated": False, "hole_level": None, "refiner": None, "scale": 1} | network
            network = {"tone_kind": "levels", "finder": None} | network
        refused = _changes(network, model.network.config)
    refused += _changes({key: process[key] for key in PROCESS_KEYS if key in process}, model.scheduler.config)
    refused += _changes({"optimizer": progress["settings"].get("optimizer", "adamw")}, recipe.settings())
    refused += _changes({"lora_rank": progress["settings"].get("lora_rank")}, recipe.settings())
    if refused:
        raise ValueError(
            f"Cannot resume {checkpoint} with another network, schedule or optimiser: {'; '.join(refused)}."
        )
    if progress["step"] > recipe.total_steps:
        raise ValueError(f"{checkpoint} is past --max_train_steps {recipe.total_steps}.")


def saved_stage_lengths(progress: Mapping[str, Any]) -> list[int]:
    """Returns the number of steps of each stage in a checkpoint, or nothing for a run without stages."""
    saved = progress["settings"]
    return [stage.get("max_train_steps", saved["max_train_steps"]) for stage in saved.get("stages", ())]


def warn_of_changes(progress: Mapping[str, Any], recipe: Recipe) -> None:
    lengths = saved_stage_lengths(progress)
    for number, (stage, end) in enumerate(zip(recipe.stages[:-1], itertools.accumulate(lengths), strict=False), 1):
        if progress["step"] > end and stage.training.max_train_steps != lengths[number - 1]:
            logger.warning(
                "Stage %d is over, so its new length cannot be kept. To lengthen every stage, use a new --output_dir.",
                number,
            )
    if changed := _changes(progress["settings"], recipe.settings()):
        logger.warning("Resuming with changed settings: %s.", "; ".join(changed))
