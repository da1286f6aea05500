"""The models that ship in the package."""

import re
from pathlib import Path

from ..utils.choices import AUTO, DEFAULT_MODEL

_FOLDER = Path(__file__).parents[1] / "pretrained"


def bundled_models() -> dict[str, Path]:
    """Returns each bundled model's name and pipeline folder."""
    return {index.parent.name: index.parent for index in sorted(_FOLDER.glob("*/model_index.json"))}


def judge_folder() -> Path:
    """Returns the folder of the network by which `auto` judges a scene. It is no pipeline."""
    return _FOLDER / AUTO


def default_first() -> list[str]:
    """Returns the bundled names in the order that a menu offers them."""
    return sorted(bundled_models(), key=lambda name: name != DEFAULT_MODEL)


def purpose_and_terms(name: str) -> tuple[str, str]:
    """Returns the first sentence of a bundled model's card, and the terms of its training data."""
    card = (bundled_models()[name] / "README.md").read_text("utf-8")
    patterns = r"^# .+\n\n(.+?\.)\s", r"^Terms: \*\*(.+?)\*\*"
    purpose, terms = (re.findall(pattern, card, re.MULTILINE)[0] for pattern in patterns)
    return purpose, terms


def terms_of(name: str) -> str:
    """Returns the terms of any model's training data, as far as they are known."""
    return purpose_and_terms(name)[1] if name in bundled_models() and not Path(name).exists() else "not stated"
