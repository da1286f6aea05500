"""Names that a package imports on first use, since importing torch and diffusers takes seconds."""

import importlib
from collections.abc import Mapping
from typing import Any


def load_name(package: str, module_of: Mapping[str, str], name: str) -> Any:
    """The body of a package's `__getattr__`."""
    if name not in module_of:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{module_of[name]}", package), name)
