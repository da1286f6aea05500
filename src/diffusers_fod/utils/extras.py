"""Imports optional dependencies when they are used."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs `{module}` ({error}). Install the `{extra}` extra: pip install 'diffusers-fod[{extra}]'"
        ) from error
