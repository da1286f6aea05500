"""Reads recipe files, and parses an argument's text from a file or a flag."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import Field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

import yaml

from ...utils.files import read_text
from .arguments import is_location

_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "off", "0"), False)


class Written(NamedTuple):
    """A value as it was written, and where: a file and a place in it."""

    value: Any
    place: str


Section = dict[str, Written]


def is_blank(value: Any) -> bool:
    return value in (None, "", "null", "Null", "NULL", "~", [])


def read_section(values: Any, place: str, names: Collection[str]) -> Section:
    if not isinstance(values, dict):
        raise ValueError(f"{place} must map argument names to values.")
    section = {str(key).replace("-", "_"): Written(value, place) for key, value in values.items()}
    if unknown := sorted(set(section) - set(names)):
        raise ValueError(f"{place} has unknown arguments: {', '.join(unknown)}.")
    return section


def read_list(section: Section, key: str, names: Collection[str]) -> list[Section]:
    """Returns the sections listed under `key`: `stages` or `sources`."""
    if key not in section or is_blank(section[key].value):
        return []
    items, place = section[key]
    if not isinstance(items, list):
        raise ValueError(f"{place}: `{key}` must be a list.")
    return [read_section(item, f"{place}, {key[:-1]} {number}", names) for number, item in enumerate(items, 1)]


def read_recipe_file(path: Path, names: Collection[str], extended_by: tuple[Path, ...] = ()) -> Section:
    if path.resolve() in extended_by:
        raise ValueError(f"{path} extends itself.")
    section = read_section(_parse(path), str(path), {*names, "extends"})
    base = section.pop("extends").value if "extends" in section else None
    if is_blank(base):
        return section
    base_path = path.parent / Path(str(base).replace("\\", "/")).expanduser()
    if not base_path.is_file():
        raise ValueError(f"{path}: `extends` names {base_path}, which is not a file.")
    return read_recipe_file(base_path, names, (*extended_by, path.resolve())) | section


def _merged(values: dict[Any, Any]) -> dict[Any, Any]:
    """Applies YAML's `<<`, which its base loader leaves out. A mapping's own keys win, then the earlier base's."""
    bases = values.pop("<<", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            raise yaml.YAMLError(f"`<<` takes a mapping, such as `*name`, got {base!r}.")
        values = base | values
    return values


def _parse(path: Path) -> Any:
    def mapping(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
        pairs = list(pairs)
        if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
            warnings.warn(f"{path} sets {', '.join(repeated)} more than once; the last value counts.", stacklevel=2)
        return dict(pairs)

    class Loader(yaml.BaseLoader):
        """Keeps `no`, `1e-4` and `jpeg:5:95` as text, for the argument's own type to read."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            return _merged(mapping(self.construct_pairs(node, deep=True)))

    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        return (
            json.loads(text, object_pairs_hook=mapping) if path.suffix.lower() == ".json" else yaml.load(text, Loader)
        )
    except (yaml.YAMLError, json.JSONDecodeError, TypeError) as error:
        hint = " Write a Windows path with / in place of \\." if "escape" in str(error) else ""
        raise ValueError(f"{path} cannot be read: {error}{hint}") from error


def item_type(option: Field[Any]) -> Any:
    """Returns the type of the argument, or of its items."""
    return next(iter(get_args(option.type)), option.type)


def read_value(option: Field[Any], written: Any) -> Any:
    if get_origin(option.type) is list:
        return [read_item(option, item) for item in (written if isinstance(written, list) else [written])]
    return read_item(option, written[0] if isinstance(written, list) and len(written) == 1 else written)


def read_item(option: Field[Any], written: Any) -> Any:
    """Raises a `ValueError` that completes a sentence about the argument."""
    if option.name == "network_options" and isinstance(written, dict):
        return json.dumps(
            {key: yaml.safe_load(item) if isinstance(item, str) else item for key, item in written.items()}
        )
    if isinstance(written, list | dict):
        raise ValueError(f"takes a plain value, got {written}")
    text, kind = str(written), item_type(option)
    if kind is bool:
        if text.strip().lower() not in _TRUTH:
            raise ValueError(f"must be true or false, got {text!r}")
        return _TRUTH[text.strip().lower()]
    if kind is not str:
        return _number(text, kind)
    if option.name == "loss" and ":" not in text:
        return text.strip().lower()
    if choices := option.metadata.get("choices"):
        word = text.strip().lower()
        word = "no" if "no" in choices and _TRUTH.get(word) is False else word
        if word not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}; got {text!r}")
        return word
    if is_location(option.name):
        if re.search(r"[\x00-\x1f]", text):
            raise ValueError(f"is {text!r}, where a backslash was read as an escape; write the path with /")
        return os.path.expanduser(text)
    return text


def _number(text: str, kind: type) -> Any:
    try:
        number = Decimal(text)
    except InvalidOperation:
        hint = ", with a decimal point and no commas" if "," in text else ""
        raise ValueError(f"must be a number{hint}, got {text!r}") from None
    if kind is int and not (number.is_finite() and number.adjusted() < 30 and number == number.to_integral_value()):
        raise ValueError(f"must be a whole number, got {text!r}")
    return kind(number)
