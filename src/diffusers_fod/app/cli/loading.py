"""Loads a model, and reads the options of a run, as the command line asks."""

import json
import math
from argparse import Namespace
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from ...engine.model import Model
from ...engine.options import Options
from ...engine.speed import Speed
from ...engine.tiles import check_tiling
from ...hub.locations import download, is_single_file, resolve_model
from ...networks.fast.fast_network import FastNetwork
from ...utils.devices import best_device, check_device
from .quick_start import open_quickly


def _through_diffusers(name: str, flags: Namespace, device: torch.device) -> Model:
    from diffusers.utils import logging

    from ...pipeline import FoDRestorationPipeline

    logging.disable_progress_bar()
    if is_single_file(name):
        return FoDRestorationPipeline.from_single_file(name).to(device).as_model()
    return FoDRestorationPipeline.from_pretrained(name, trust_remote_code=flags.trust_remote_code).to(device).as_model()


def load_model(name: str, flags: Namespace, device: torch.device | None = None) -> Model:
    place = check_device(flags.device) if flags.device else device or best_device()
    quick = None if is_single_file(name) else open_quickly(Path(resolve_model(name)), place)
    model = quick or _through_diffusers(name, flags, place)
    tile_above = None if flags.tile_size is None else 0 if flags.tile_size else math.inf
    speed = Speed(tile_above, flags.tile_size or None, fast=FastNetwork() if flags.fast else None)
    check_tiling(*speed.tile_shape(model.settings))
    bar = partial(tqdm, disable=None, leave=False, unit="step", delay=2)
    return replace(model, name=name, speed=speed, progress_bar=bar)


def is_for_measured_data(names: list[str]) -> bool:
    """Whether any of the models has a `data_range`. It reads only the saved settings, so it is quick."""
    folders = (resolve_model(name) for name in names if not is_single_file(name))
    indexes = (download(folder, ["model_index.json"], {}) / "model_index.json" for folder in folders)
    return any(json.loads(path.read_text("utf-8")).get("data_range") for path in indexes)


def given_options(flags: Namespace) -> dict[str, Any]:
    """Returns the flags that are `Options`, which the parser stores under the same names."""
    return {item.name: getattr(flags, item.name) for item in fields(Options) if item.name in flags}
