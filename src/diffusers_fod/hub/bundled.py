"""The models that ship in the package."""

from pathlib import Path

from ..utils.options import DEFAULT_MODEL

_FOLDER = Path(__file__).parents[1] / "pretrained"


def bundled_models() -> dict[str, Path]:
    """Each bundled model's name and pipeline folder."""
    return {index.parent.name: index.parent for index in sorted(_FOLDER.glob("*/model_index.json"))}


def default_first() -> list[str]:
    """The bundled names in the order that a menu offers them."""
    return sorted(bundled_models(), key=lambda name: name != DEFAULT_MODEL)
