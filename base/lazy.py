"""Packages whose names load on first use, so that importing them stays quick."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def loader(name: str) -> Callable[[str], Any]:
    """A module-level ``__getattr__`` for the module of that name.

    It gives the names that the module imports under ``if TYPE_CHECKING:``, so that they are listed
    only once. For a package it also gives the public submodules.
    """
    module = sys.modules[name]

    def load(wanted: str) -> Any:
        if source := _deferred_imports(module.__file__).get(wanted):
            setattr(module, wanted, getattr(import_module(source, module.__package__), wanted))
            return getattr(module, wanted)
        is_public = wanted.isidentifier() and not wanted.startswith("_")
        if is_public and name == module.__package__ and find_spec(f"{name}.{wanted}"):
            return import_module(f"{name}.{wanted}")
        raise AttributeError(f"module {name!r} has no attribute {wanted!r}")

    return load


@cache
def _deferred_imports(path: str) -> dict[str, str]:
    """For each name that is imported in the file's ``if`` block, the module that it comes from."""
    import ast

    (block,) = (
        each for each in ast.parse(Path(path).read_bytes()).body if isinstance(each, ast.If)
    )
    imports = (each for each in block.body if isinstance(each, ast.ImportFrom))
    return {n.name: "." * each.level + (each.module or "") for each in imports for n in each.names}
