"""Finds a model by name."""

import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..utils.choices import AUTO
from ..utils.paths import PathLike
from .bundled import bundled_models

_MODEL_FILES = ("model_index.json", "README.md", "unet/*", "scheduler/*")
_DOWNLOAD_OPTIONS = ("revision", "token", "cache_dir", "force_download", "local_files_only")


def resolve_model(name: PathLike) -> str:
    """A saved pipeline's folder, else a bundled model's folder, else a Hub id."""
    text = os.path.expanduser(name)
    bundled = bundled_models()
    if (Path(text) / "model_index.json").is_file():
        return text
    if text in bundled:
        return str(bundled[text])
    if text == AUTO:
        raise OSError(f"{AUTO} is no single model. Use it with `fod restore`, `fod app` or `restore_automatically`.")
    if Path(text).is_dir():
        raise OSError(f"The folder {text} has no model_index.json, so it is not a saved pipeline.")
    if Path(text).is_file():
        raise OSError(f"{text} is a file, not a pipeline folder. `fod convert` converts the authors' checkpoints.")
    if not isinstance(name, str) or text.count("/") != 1 or text.startswith((".", "/", "~")):
        raise OSError(
            f"{text!r} is not a folder, a bundled model ({', '.join(bundled)}) or a Hub id of the form user/model."
        )
    return text


def download(name: PathLike, patterns: list[str], options: Mapping[str, Any]) -> Path:
    """A local folder as it is, or the cached copy of these files of a repository."""
    if (root := Path(name).expanduser()).is_dir():
        return root
    from huggingface_hub import snapshot_download

    wanted = {key: options[key] for key in _DOWNLOAD_OPTIONS if key in options}
    return Path(snapshot_download(os.fspath(name), allow_patterns=patterns, **wanted))


def resolve_subfolder(name: PathLike, subfolder: str, options: Mapping[str, Any]) -> str:
    """The local folder of a pipeline below a folder's or a repository's root. diffusers looks only at the root."""
    subfolder = subfolder.strip("/")
    root = download(name, [f"{glob.escape(subfolder)}/*"], options)
    if not (root / subfolder / "model_index.json").is_file():
        raise OSError(f"{name} has no saved pipeline in the subfolder {subfolder}.")
    return str(root / subfolder)


def files_of_models(names: Iterable[str]) -> list[Path]:
    """Those of the local ones. Other files in a model's folder, such as a report, are not among them."""
    places = [Path(resolve_model(name)) for name in names]
    return [*places, *(path for place in places for pattern in _MODEL_FILES for path in place.glob(pattern))]
