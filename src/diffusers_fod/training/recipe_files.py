"""Reads a recipe's YAML or JSON file, and remembers which file holds each value."""

import json
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..utils.files import read_text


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
    """The sections listed under `key`: `stages` or `sources`."""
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
