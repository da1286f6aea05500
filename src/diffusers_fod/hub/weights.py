"""Reads a file of weights, and never runs code from it."""

import argparse
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file


def load_weights(path: Path) -> Mapping[str, Any]:
    if not path.is_file():
        raise OSError(f"{path}: no such file.")
    try:
        if path.suffix.lower() == ".safetensors":
            return load_file(path)
        with torch.serialization.safe_globals([argparse.Namespace]):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        cause = "it is cut short, damaged or no file of weights"
        if isinstance(error, pickle.UnpicklingError) and (asks_for := re.search(r"GLOBAL ([\w.]+)", str(error))):
            cause = f"loading it would run code ({asks_for[1]})"
        elif "TorchScript" in str(error):
            cause = (
                "it is a TorchScript program, and loading it would run code. If you trust it, take its weights out "
                "as docs/other-models.md shows"
            )
        raise ValueError(f"{path} cannot be read: {cause}.") from error
    if not isinstance(content, Mapping):
        raise ValueError(f"{path} holds a {type(content).__name__}, not a checkpoint.")
    return content
