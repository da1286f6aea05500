"""The models that ship in the package."""

from pathlib import Path

_FOLDER = Path(__file__).parents[1] / "pretrained"


def bundled_models() -> dict[str, Path]:
    """Each bundled model's name and pipeline folder."""
    return {index.parent.name: index.parent for index in sorted(_FOLDER.glob("*/model_index.json"))}
