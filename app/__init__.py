"""Matrix products that finish on time when servers don't.

Names are loaded on first use, so ``import skydot`` loads neither Ray, Numba nor Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._base.errors import (
    ClusterError,
    InputError,
    IntegerOverflowError,
    ShortfallError,
    SkydotError,
)

if TYPE_CHECKING:
    from skydot._matmul import matmul
    from skydot.cluster import Cluster
    from skydot.coding import CodedProduct, PolyDot
    from skydot.runtime import (
        FixedPolicy,
        Master,
        Policy,
        Report,
        Result,
        Situation,
        SparePolicy,
        Split,
    )

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "_matmul": ["matmul"],
    "cluster": ["Cluster"],
    "coding": ["CodedProduct", "PolyDot"],
    "runtime": [
        "FixedPolicy",
        "Master",
        "Policy",
        "Report",
        "Result",
        "Situation",
        "SparePolicy",
        "Split",
    ],
}

__all__ = [
    "Cluster",
    "ClusterError",
    "CodedProduct",
    "FixedPolicy",
    "InputError",
    "IntegerOverflowError",
    "Master",
    "Policy",
    "PolyDot",
    "Report",
    "Result",
    "ShortfallError",
    "Situation",
    "SkydotError",
    "SparePolicy",
    "Split",
    "matmul",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"skydot.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'skydot' has no attribute {name!r}")


if not TYPE_CHECKING:  # Type checkers would otherwise accept any misspelt name.
    __getattr__ = _load
