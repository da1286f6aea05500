"""Reads a recipe from flags and from a YAML or JSON file."""

import argparse
import logging
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import Field, fields
from functools import partial
from pathlib import Path
from typing import Any

from transformers import HfArgumentParser

from ..run.checkpoints import find_start, read_progress
from ..run.launching import trains_on_cpu
from .arguments import (
    GROUPS,
    OPTIONS,
    DataArguments,
    ModelArguments,
    Recipe,
    RunArguments,
    SamplingArguments,
    TrainingArguments,
    WeightedData,
    check_value,
    is_location,
)
from .recipe_files import Section, is_blank, item_type, read_item, read_list, read_recipe_file, read_value

logger = logging.getLogger(__name__)
SMALL_RECIPE = Path(__file__).with_name("small_cpu.yaml")
_NEED_A_SOURCE = ("prediction_type", "variance_type", "first_step_probability")
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_TRAINING_DATA = ("train_data_dir", "train_lq_dir", "train_gt_dir", "train_manifest", "dataset_name")
# The network, the optimiser, the precision and the validation set last for the whole run.
_RUN_WIDE = (
    "validation_",
    "adam_beta",
    "adam_epsilon",
    "optimizer",
    "mixed_precision",
    "gradient_accumulation",
    "use_ema",
    "unconditional",
    "class_conditional",
    "label_column",
    "crop_border",
    "data_range",
    "axes",
)
_STAGE_KEYS = {
    option.name
    for option in (*fields(DataArguments), *fields(TrainingArguments))
    if not option.name.startswith(_RUN_WIDE) and option.name != "scale"
}
_OF_THE_BASE = {option.name for option in (*fields(ModelArguments), *fields(SamplingArguments))} | {"choose_sampling"}
_OF_THE_BASE -= {"pretrained_model_name_or_path", "trust_remote_code", "lora_rank"}
_SOURCE_KEYS = {option.name for option in fields(DataArguments)} & _STAGE_KEYS - {"resolution"}


def parse_recipe(arguments: Sequence[str] | None = None, small_on_cpu: bool = False) -> Recipe:
    """Parses flags (`sys.argv` by default). A file, given first or by `--config`, is overridden by the flags.

    With `small_on_cpu`, a new run on a CPU that names no recipe, network or length takes a small recipe.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and not words[0].startswith("-") and words[0].lower().endswith(_CONFIG_SUFFIXES):
        words.insert(0, "--config")
    flags = vars(_parser().parse_args(words))
    config, folders = flags.pop("config", None), dict(flags.pop("folders", ()))
    if small_on_cpu and not config and _takes_small_recipe(flags):
        config = SMALL_RECIPE
        logger.info(
            "Taking the small recipe for a CPU, %s. For the paper's network and length, add --model_preset paper.",
            SMALL_RECIPE.name,
        )
    section = read_recipe_file(config.expanduser(), {*OPTIONS, "stages", "sources"}) if config else {}
    if config == SMALL_RECIPE and flags.get("unconditional"):  # There is no degraded image to precondition on.
        section = {name: value for name, value in section.items() if name not in _NEED_A_SOURCE}
    if flags.get("pretrained_model_name_or_path") or flags.get("network"):
        section = {name: value for name, value in section.items() if name not in ("model_preset", "backbone")}
    if flags.get("lora_rank") or "lora_rank" in section:  # An adapter must fit its base as that is.
        section = {name: value for name, value in section.items() if name not in _OF_THE_BASE}
    if flags.get("overwrite_output_dir"):
        section.pop("resume_from_checkpoint", None)

    recipe = _build(section, flags, folders)
    for stage in read_list(section, "stages", {*_STAGE_KEYS, "sources"}):
        recipe.stages.append(_build(section | stage, flags, folders))
    if recipe.stages and not recipe.run.overwrite_output_dir:
        recipe.run.resume_from_checkpoint = recipe.run.resume_from_checkpoint or "latest"
    return recipe


def _takes_small_recipe(flags: Mapping[str, Any]) -> bool:
    """Whether a run takes the small recipe. A resumed run keeps the recipe that it began with, on any hardware."""
    if flags.keys() & {"model_preset", "backbone", "network", "pretrained_model_name_or_path", "max_train_steps"}:
        return False
    if checkpoint := find_start(_group(RunArguments, flags)):
        return read_progress(checkpoint)["settings"]["model_preset"] == "small"
    return "max_train_minutes" not in flags and trains_on_cpu()


def _parser() -> argparse.ArgumentParser:
    """Returns a parser that returns only the flags that were given."""
    groups: Any = GROUPS
    parser = HfArgumentParser(groups, description="Train a FoD model.", allow_abbrev=False)
    for action in parser._actions:
        if option := OPTIONS.get(action.dest):
            if action.nargs != 0:
                action.type = partial(_read_flag, option)
                if item_type(option) is bool:
                    action.nargs, action.const = "?", True
                if action.default not in (None, []):
                    action.help = f"{action.help} (default: {action.default})"
            action.default = argparse.SUPPRESS
    unset: dict[str, Any] = {"default": argparse.SUPPRESS}
    parser.add_argument(
        "--config", type=Path, help="A YAML or JSON file of these arguments; flags override it.", **unset
    )
    parser.add_argument(
        "--folders",
        type=_named_folder,
        nargs="+",
        action="extend",
        metavar="NAME=PATH",
        help="What each ${NAME} in the recipe's paths stands for.",
        **unset,
    )
    return parser


def _read_flag(option: Field[Any], text: str) -> Any:
    try:
        return read_item(option, text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _named_folder(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not (name and path):
        raise argparse.ArgumentTypeError(f"expected NAME=PATH, got {text!r}")
    return name, os.path.expanduser(path)


def _build(section: Section, flags: Mapping[str, Any], folders: Mapping[str, str]) -> Recipe:
    values = _values({name: item for name, item in section.items() if name not in flags}, folders) | dict(flags)
    recipe = Recipe(*(_group(group, values) for group in GROUPS))
    for source in read_list(section, "sources", {*_SOURCE_KEYS, "weight"}):
        replaced = {*source, *(_TRAINING_DATA if any(name in source for name in _TRAINING_DATA) else ())}
        own = {name: value for name, value in values.items() if name not in replaced} | _values(source, folders)
        recipe.sources.append(WeightedData(_group(DataArguments, own), own.get("weight", 1.0)))
    return recipe


def _group(group: Any, values: Mapping[str, Any]) -> Any:
    return group(**{option.name: values[option.name] for option in fields(group) if option.name in values})


def _values(section: Section, folders: Mapping[str, str]) -> dict[str, Any]:
    options = OPTIONS | {"weight": fields(WeightedData)[1]}
    values = {}
    for name, (written, place) in section.items():
        if name not in options or is_blank(written):
            continue
        try:
            values[name] = read_value(options[name], written)
            check_value(name, values[name])
        except ValueError as error:
            raise ValueError(f"{place}: `{name}` {str(error).rstrip('.')}.") from error
        for folder, path in folders.items() if is_location(name) else ():
            values[name] = values[name].replace(f"${{{folder}}}", path)
    return values
