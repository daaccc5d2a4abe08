"""A user's own codes, policies and straggler models."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError


class Plugins:
    """Loads ``file.py:name``, with files beside the experiment's. ``digests`` identifies them."""

    def __init__(self, folder: Path) -> None:
        self.digests: dict[str, str] = {}
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}

    def make(self, reference: str, kind: type, **arguments: Any) -> Any:
        """The named object; a class or function is called for one, with ``arguments``."""
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f"{reference!r} should be like mine.py:MyClass")
        module = self._load(file)
        if not hasattr(module, name):
            public = [each for each in vars(module) if not each.startswith("_")]
            raise InputError(f"{file} has no {name!r}; {suggestion(name, public)}")
        found = getattr(module, name)
        try:
            made = found(**arguments) if callable(found) else found
        except Exception as error:
            raise InputError(f"{reference} raised {type(error).__name__}: {error}") from error
        if not isinstance(made, kind):
            raise InputError(f"{reference} should give a {kind.__name__}, not {made!r:.60}")
        return made

    def _load(self, file: str) -> ModuleType:
        if file not in self._modules:
            path = self._folder / file
            if not path.is_file():
                raise InputError(f"{file} was not found beside the experiment")
            self.digests[file] = digest = hashlib.sha256(path.read_bytes()).hexdigest()
            spec = importlib.util.spec_from_file_location(f"skydot_plugin_{digest[:12]}", path)
            assert spec is not None
            assert spec.loader is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except Exception as error:
                raise InputError(f"{file} raised {type(error).__name__}: {error}") from error
            self._modules[file] = module
        return self._modules[file]
