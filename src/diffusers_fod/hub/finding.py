"""Finds a model by name."""

import os
from pathlib import Path

from ..utils.files import PathLike
from .bundled import bundled_models


def resolve_model(name: PathLike) -> str:
    """A local folder, else a bundled model's folder, else a Hub id."""
    text = os.fspath(name)
    bundled = bundled_models()
    if Path(text).is_dir():
        if not (Path(text) / "model_index.json").is_file():
            hint = " It hides the bundled model of that name: rename it, or run elsewhere." if text in bundled else ""
            raise OSError(f"The folder {text} has no model_index.json, so it is not a saved pipeline.{hint}")
        return text
    if text in bundled:
        return str(bundled[text])
    if Path(text).is_file():
        raise OSError(f"{text} is a file, not a pipeline folder. `fod convert` converts the authors' checkpoints.")
    if not isinstance(name, str) or text.count("/") != 1 or text.startswith((".", "/", "~")):
        raise OSError(
            f"{text!r} is not a folder, a bundled model ({', '.join(bundled)}) or a Hub id of the form user/model."
        )
    return text
