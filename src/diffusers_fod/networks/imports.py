"""Finds a user's class or function by its import path, and copies its code to travel with the weights."""

import ast
import importlib
import importlib.util
import inspect
import os
import sys
import uuid
from pathlib import Path
from typing import Any


def imported(path: str) -> Any:
    """`package.module:name` or `folder/file.py:name`. It runs that module."""
    location, _, name = path.rpartition(":")
    try:
        if location.endswith(".py"):
            return getattr(_module_of_file(Path(location).expanduser()), name)
        if os.getcwd() not in sys.path:  # A launcher's script does not see the folder that it is run from.
            sys.path.append(os.getcwd())
        return getattr(importlib.import_module(location), name)
    except (ImportError, OSError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(f"Cannot import {path}, as module:name or file.py:name: {error}") from error


def _module_of_file(file: Path) -> Any:
    specification: Any = importlib.util.spec_from_file_location(f"fod_own_{uuid.uuid4().hex}", file)
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    # Not through the loader, which would leave a __pycache__ beside the weights.
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


def definitions_of(builder: Any) -> str | None:
    """The imports, constants, functions and classes of a loose file. None for a package, which can be imported."""
    module = sys.modules.get(builder.__module__)
    file = getattr(module, "__file__", None)
    if not file or getattr(module, "__package__", None) or "<locals>" in builder.__qualname__:
        return None
    text = Path(file).read_bytes()

    def is_kept(node: ast.stmt) -> bool:
        """Not the rest of a script, which would train again when the model is loaded."""
        if isinstance(node, ast.Assign | ast.AnnAssign):
            return not any(isinstance(part, ast.Call | ast.Attribute | ast.Subscript) for part in ast.walk(node))
        return isinstance(node, ast.Import | ast.ImportFrom | ast.FunctionDef | ast.ClassDef)

    return "\n\n".join(ast.unparse(node) for node in ast.parse(text).body if is_kept(node)) + "\n"


def arguments_of(network: Any) -> dict[str, Any]:
    """Those of its constructor's arguments that a module has kept, in its `config` or under their own names."""
    kept = vars(network) | dict(getattr(network, "config", None) or {})
    names = inspect.signature(type(network)).parameters
    plain = int | float | str | list | tuple | None
    return {name: kept[name] for name in names if name in kept and isinstance(kept[name], plain)}
