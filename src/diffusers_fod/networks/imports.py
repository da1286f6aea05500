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
    """Imports `package.module:name` or `folder/file.py:name`, which runs that module."""
    location, _, name = path.rpartition(":")
    try:
        if location.endswith(".py"):
            file = Path(location).expanduser()
            return getattr(module_of_code(file.read_bytes(), file), name)
        if os.getcwd() not in sys.path:  # A launcher's script does not see the folder that it is run from.
            sys.path.append(os.getcwd())
        return getattr(importlib.import_module(location), name)
    except (ImportError, OSError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(f"Cannot import {path}, as module:name or file.py:name: {error}") from error


def module_of_code(code: str | bytes, file: Path) -> Any:
    specification: Any = importlib.util.spec_from_file_location(f"fod_own_{uuid.uuid4().hex}", file)
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    # Not through the loader, which would leave a __pycache__ beside the weights.
    exec(compile(code, file, "exec"), vars(module))
    return module


def definitions_of(builder: Any) -> str | None:
    """Returns the statements of a loose file that `builder` depends on, or None for a package, which can be imported.

    The rest of a script is left out, since it would train again when the model is loaded.
    """
    module = sys.modules.get(builder.__module__)
    file = getattr(module, "__file__", None)
    if not file or getattr(module, "__package__", None) or "<locals>" in builder.__qualname__:
        return None
    statements, kept, needed = ast.parse(Path(file).read_bytes()).body, set[ast.stmt](), {builder.__name__}
    # A decorator may put a definition in a registry, where no name refers to it.
    while found := [
        node
        for node in statements
        if node not in kept and (_defines(node) & needed or getattr(node, "decorator_list", None))
    ]:
        kept.update(found)
        needed |= {
            "*",
            "annotations",
            *(part.id for node in found for part in ast.walk(node) if isinstance(part, ast.Name)),
        }
    return "\n\n".join(ast.unparse(node) for node in statements if node in kept) + "\n"


def _defines(node: ast.AST) -> set[str]:
    """Returns the module's names that a statement binds or changes, outside loops and a script's main block."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.alias):
        return {node.asname or node.name.partition(".")[0]}
    if isinstance(getattr(node, "ctx", None), ast.Store):
        return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
    is_main = isinstance(node, ast.If) and "__name__" in ast.unparse(node.test)
    is_loop = isinstance(node, ast.For | ast.While | ast.comprehension)
    return set() if is_main or is_loop else set().union(*map(_defines, ast.iter_child_nodes(node)))


def arguments_of(network: Any) -> dict[str, Any]:
    """Returns those of its constructor's arguments that a module has kept, in its `config` or under their own names."""
    kept = vars(network) | dict(getattr(network, "config", None) or {})
    names = inspect.signature(type(network)).parameters
    plain = int | float | str | list | tuple | None
    return {name: kept[name] for name in names if name in kept and isinstance(kept[name], plain)}
