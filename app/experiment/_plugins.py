"""A user's own codes, policies and straggler models."""

import hashlib
import importlib.util
import inspect
import re
import sys
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._parts import name_of

# Where public classes are now, and where they were in 0.3.0.
_MOVED_MODULES = {
    "coding._codes.": "coding._",
    "runtime._policies.built_in.": "runtime._built_in_policies.",
    "runtime._policies.": "runtime._",
}


class Plugins:
    """Loads ``file.py:name``, with files beside the experiment's, and holds adopted objects.

    ``digests`` identifies them all, and ``arguments`` are those that any has taken.
    """

    def __init__(self, folder: Path) -> None:
        self.digests: dict[str, str] = {}
        self.arguments: set[str] = set()
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}
        self._adopted: dict[str, object] = {}

    def adopt(self, part: object) -> str:
        """Gives the name by which `make` finds it."""
        name = first = name_of(part)
        number = 1
        while self._adopted.setdefault(name, part) is not part:
            name = f"{first} {(number := number + 1)}"
        self.digests[name] = _fingerprint(part)
        return name

    def make(self, reference: str, kind: type, /, **offered: Any) -> Any:
        """The named object. A class or function is called, with what it takes of ``offered``."""
        found = self._adopted[reference] if reference in self._adopted else self._find(reference)
        try:
            if callable(found) and not isinstance(found, kind):
                taken = inspect.signature(found).parameters
                self.arguments |= taken.keys() & offered.keys()
                if any(each.kind is each.VAR_KEYWORD for each in taken.values()):
                    self.arguments |= offered.keys()
                    found = found(**offered)
                else:
                    found = found(**{key: offered[key] for key in taken.keys() & offered.keys()})
        except Exception as error:
            raise InputError(f"{reference} raised {type(error).__name__}: {error}") from error
        if not isinstance(found, kind):
            raise InputError(f"{reference} should give a {kind.__name__}, not {found!r:.60}")
        return found

    def _find(self, reference: str) -> Any:
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py"):
            raise InputError(f"{reference!r} should be like mine.py:MyClass")
        module = self._load(file)
        if not hasattr(module, name):
            public = [each for each in vars(module) if not each.startswith("_")]
            raise InputError(f"{file} has no {name!r}; {suggestion(name, public)}")
        return getattr(module, name)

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


def _stable_repr(value: object) -> str:
    """Without addresses, and with the module names that stored digests were made from."""
    text = re.sub(r" at 0x\w+", "", repr(value))
    for now, stored in _MOVED_MODULES.items():
        text = text.replace(f"skydot.{now}", f"skydot.{stored}")
    return text


def _fingerprint(part: object) -> str:
    """Of its values and its code, which in a notebook has no file. Edits then start a new run."""

    def told(value: object, depth: int) -> str:
        if isinstance(value, CodeType):
            return value.co_code.hex() + told([value.co_names, *value.co_consts], depth)
        if isinstance(value, list | tuple):
            return ",".join(told(each, depth) for each in value)
        if isinstance(value, set | frozenset):
            return ",".join(sorted(map(repr, value)))
        if inspect.isfunction(value):
            named = (value.__globals__.get(name) for name in value.__code__.co_names)
            outer = [*named, *(cell.cell_contents for cell in value.__closure__ or ())]
            constants = [each for each in outer if isinstance(each, int | float | str | tuple)]
            return told([value.__code__, value.__defaults__, constants], depth)
        if not depth or not hasattr(value, "__dict__"):
            return _stable_repr(value)
        kind = value if isinstance(value, type) else type(value)
        if kind is value and kind.__module__.startswith("skydot."):
            return kind.__name__
        ours = kind.__module__.startswith("skydot.")  # Their private values are caches.
        hidden = "_" if ours else ("__", "_abc_")
        own = [
            (k, v) for k, v in vars(value).items() if k == "__init__" or not k.startswith(hidden)
        ]
        return told([own, None if kind is value else kind], depth - 1)

    return hashlib.sha256(told(part, 4).encode()).hexdigest()
