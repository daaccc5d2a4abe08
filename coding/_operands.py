"""Which operands are accepted, and the type and shape of their product."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.checks import positive
from skydot._base.errors import InputError

_DEFAULT_TOLERANCE_BY_BITS = {16: 1e-3, 32: 1e-4, 64: 1e-10}


@dataclass(frozen=True)
class Operands:
    """A and B as matrices: a vector A is one row and a vector B is one column."""

    a: Array
    b: Array
    product_shape: tuple[int, ...]
    product_dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, int, int]:
        """(m, n, p) for an m×n by n×p product."""
        return self.a.shape[0], self.a.shape[1], self.b.shape[1]

    @property
    def exact(self) -> bool:
        return self.product_dtype.kind in "bi"

    @property
    def default_tolerance(self) -> float:
        return 0.0 if self.exact else _DEFAULT_TOLERANCE_BY_BITS[np.finfo(self.product_dtype).bits]

    def tolerance(self, asked: float | None) -> float:
        """The tolerance that applies. Integer products are exact whatever is asked."""
        if asked is None:
            return self.default_tolerance
        asked = check_tolerance(asked)
        return 0.0 if self.exact else asked


def check_tolerance(tolerance: float) -> float:
    if tolerance == math.inf:  # An explicit wish to see a code's error.
        return math.inf
    if positive("tolerance", tolerance) >= 1:
        raise InputError(f"tolerance is a relative error and must be below 1, got {tolerance:g}")
    return float(tolerance)


def check_operands(a: ArrayLike, b: ArrayLike) -> Operands:
    left, right = as_operand("a", a), as_operand("b", b)
    if left.shape[-1] != right.shape[0]:
        raise InputError(
            f"cannot multiply shapes {left.shape} and {right.shape}: the rows of a have length "
            f"{left.shape[-1]} but the columns of b have length {right.shape[0]}"
        )
    kinds = {left.dtype.kind, right.dtype.kind}
    integer = kinds <= set("biu") and kinds != {"b"}
    return Operands(
        left if left.ndim == 2 else left[np.newaxis],
        right if right.ndim == 2 else right[:, np.newaxis],
        left.shape[:-1] + right.shape[1:],
        np.dtype(np.int64) if integer else np.result_type(left.dtype, right.dtype),
    )


def as_operand(name: str, operand: ArrayLike) -> Array:
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(operand):
        raise InputError(
            f"{name} is a sparse {type(operand).__name__}; Skydot multiplies dense matrices, "
            f"so pass {name}.toarray()"
        )
    if isinstance(operand, np.ma.MaskedArray) and np.ma.is_masked(operand):
        raise InputError(f"{name} has masked entries; say what they are with {name}.filled(value)")
    try:
        array = np.asarray(operand)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype == object and not isinstance(operand, np.ndarray):
        array = _from_objects(name, array)  # As a DataFrame gives for mixed or nullable columns.
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind not in "biufc" or size > (16 if kind == "c" else 8):
        raise InputError(
            f"{name} must hold booleans, or integers, floats or complex numbers of at most "
            f"64 bits each, got dtype {array.dtype}"
        )
    # NumPy makes floats of a list in which some integers need uint64 and others do not.
    huge = not isinstance(operand, np.ndarray) and kind == "f" and array.max(initial=0) >= 2.0**63
    if huge and all(isinstance(each, int) for each in np.array(operand, object).flat):
        raise InputError(f"{name} has integers beyond int64; give it a dtype, uint64 or float64")
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, got shape {array.shape}")
    return array


def _from_objects(name: str, objects: Array) -> Array:
    for position, value in np.ndenumerate(objects):
        if objects.ndim and not isinstance(value, int | float | complex | np.number | np.bool_):
            raise InputError(f"{name} must hold numbers, but entry {position} is {value!r:.40}")
    return np.array(objects.tolist())
