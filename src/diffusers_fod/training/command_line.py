"""Reads a recipe from flags and from a YAML or JSON file."""

import json
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml
from transformers import HfArgumentParser

from ..utils.files import read_text
from .arguments import Recipe

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")


def parse_recipe(arguments: Sequence[str] | None = None) -> Recipe:
    """Parses flags (`sys.argv` by default). A file, given first or by `--config`, is overridden by the flags."""
    flags = list(sys.argv[1:] if arguments is None else arguments)
    if flags and not flags[0].startswith("-") and flags[0].lower().endswith(_CONFIG_SUFFIXES):
        flags.insert(0, "--config")
    groups: Any = [type(group) for group in vars(Recipe()).values()]
    parser = HfArgumentParser(groups, description="Train a FoD model.", allow_abbrev=False)
    parser.add_argument("--config", type=Path, help="A YAML or JSON file of these arguments; flags override it.")
    if config := parser.parse_args(flags).config:
        names = {option.name for group in groups for option in fields(group)}
        flags = _as_flags(_read_config(config, names)) + flags
    *parsed, _ = parser.parse_args_into_dataclasses(flags, look_for_args_file=False)
    return Recipe(*parsed)


def _read_config(path: Path, names: set[str], extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    if path.resolve() in extended_by:
        raise ValueError(f"{path} extends itself.")
    text = read_text(path)
    try:
        # BaseLoader keeps `no`, `1e-4` and `jpeg:5:95` as text; the argument's own type reads them.
        values = json.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from error
    if not isinstance(values, dict):
        raise ValueError(f"{path} must map argument names to values.")
    base = values.pop("extends", None)
    if unknown := sorted(set(values) - names):
        raise ValueError(f"{path} has unknown arguments: {', '.join(unknown)}.")
    return (_read_config(path.parent / base, names, (*extended_by, path.resolve())) if base else {}) | values


def _as_flags(values: dict[str, Any]) -> list[str]:
    flags = []
    for name, value in values.items():
        if value not in (None, "", "null", "~", []):
            flags += [f"--{name}", *map(str, value)] if isinstance(value, list) else [f"--{name}={value}"]
    return flags
