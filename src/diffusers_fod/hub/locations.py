"""Finds a model by name."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ..utils.choices import AUTO
from ..utils.errors import cause_of
from ..utils.paths import PathLike
from .bundled import bundled_models

_MODEL_FILES = ("model_index.json", "README.md", "unet/*", "scheduler/*")
_WEIGHT_ENDINGS = (".pth", ".pt", ".ckpt", ".bin", ".safetensors")
_HUB_FILE = re.compile(
    r"(https?://(www\.)?(huggingface|hf)\.co/|hf://)?((?P<repo_type>model|dataset|space)s/)?"
    r"(?P<repo_id>\w[\w.-]*/[\w.-]+)((@|/blob/|/resolve/)(?P<revision>refs/\w+/[^/]+|[^/]+))?"
    r"/(?P<filename>[^?#]+)([?#].*)?"
)
_DOWNLOAD_OPTIONS = ("revision", "token", "cache_dir", "force_download", "local_files_only")


def resolve_model(name: PathLike) -> str:
    """Returns a saved pipeline's folder, else a bundled model's folder, else a Hub id."""
    text = os.path.expanduser(name)
    bundled = bundled_models()
    if (Path(text) / "model_index.json").is_file():
        return text
    if text in bundled:
        return str(bundled[text])
    if text == AUTO:
        raise OSError(f"{AUTO} is no single model. Use it with `fod restore`, `fod app` or `restore_automatically`.")
    if saved := [path.parent for path in Path(text).glob("checkpoint-*/checkpoint.json")]:
        last = max(saved, key=lambda path: (len(path.name), path.name))
        raise OSError(f"The run in {text} has not finished. Its last checkpoint is a model too: name {last}.")
    if Path(text).is_dir():
        raise OSError(f"The folder {text} has no model_index.json, so it is not a saved pipeline.")
    if Path(text).is_file():
        raise OSError(
            f"{text} is a file, not a pipeline folder. `from_single_file` loads other people's weights, and "
            "`fod convert` converts the authors' checkpoints."
        )
    if not isinstance(name, str) or text.count("/") != 1 or text.startswith((".", "/", "~")):
        raise OSError(
            f"{text!r} is not a folder, a bundled model ({', '.join(bundled)}) or a Hub id of the form user/model."
        )
    return text


def is_single_file(name: PathLike) -> bool:
    """Whether a model's name stands for a file of weights, here or on the Hub."""
    path = Path(name).expanduser()
    return not path.is_dir() and re.split("[?#]", path.suffix.lower())[0] in _WEIGHT_ENDINGS


def resolve_file(name: PathLike, options: Mapping[str, Any]) -> Path:
    """Returns a local file, or the cached copy of user/repository/file or of its address on the Hub."""
    path, on_hub = Path(name).expanduser(), _HUB_FILE.fullmatch(os.fspath(name))
    if path.is_file() or not (on_hub and isinstance(name, str)) or Path(path.parts[0]).is_dir():
        return path
    from huggingface_hub import hf_hub_download

    parts: dict[str, Any] = {key: unquote(value) for key, value in on_hub.groupdict().items() if value}
    try:
        return Path(hf_hub_download(**_download_options(options) | parts))
    except (OSError, ValueError) as error:
        raise OSError(f"{name} is no local file, and cannot be had from the Hub: {cause_of(error)}") from error


def download(name: PathLike, patterns: list[str], options: Mapping[str, Any]) -> Path:
    """Returns a local folder as it is, or the cached copy of these files of a repository."""
    if (root := Path(name).expanduser()).is_dir():
        return root
    from huggingface_hub import snapshot_download

    return Path(snapshot_download(os.fspath(name), allow_patterns=patterns, **_download_options(options)))


def _download_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in _DOWNLOAD_OPTIONS if key in options}


def resolve_subfolder(name: PathLike, subfolder: str, options: Mapping[str, Any]) -> str:
    """Returns the local folder of a pipeline below a folder's or a repository's root.

    diffusers looks only at the root.
    """
    subfolder = subfolder.strip("/")
    root = download(name, [f"{glob.escape(subfolder)}/*"], options)
    if not (root / subfolder / "model_index.json").is_file():
        raise OSError(f"{name} has no saved pipeline in the subfolder {subfolder}.")
    return str(root / subfolder)


def files_of_models(names: Iterable[str]) -> list[Path]:
    """Returns the files of those models that are local. Other files in their folders, such as reports, are left out."""
    places = [Path(name if is_single_file(name) else resolve_model(name)).expanduser() for name in names]
    return [*places, *(path for place in places for pattern in _MODEL_FILES for path in place.glob(pattern))]
