"""Which operands are accepted, and the type and shape of their product."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.checks import positive
from skydot._base.errors import InputError

from ._conversion import as_operand
from ._labels import check_labels, labels_of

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
    check_labels(labels_of(a), labels_of(b))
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
