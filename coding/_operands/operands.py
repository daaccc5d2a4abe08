"""Which operands are accepted, and the type and shape of their product."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.checks import positive
from skydot._base.errors import InputError
from skydot._base.sparse import Piece, is_sparse

from .conversion import as_any_operand, as_operand
from .labels import check_labels, labels_of

_DEFAULT_TOLERANCE_BY_BITS = {16: 1e-3, 32: 1e-4, 64: 1e-10}


@dataclass(frozen=True)
class Operands:
    """A checked pair A and B, as matrices: a vector A is one row and a vector B is one column.

    From `check_operands` they are NumPy arrays. From `check_any_operands` they may also be sparse
    matrices, stacks of matrices, or `Stored` arrays on disk.
    """

    a: Any
    b: Any
    product_shape: tuple[int, ...]
    product_dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, int, int]:
        """(m, n, p) for an m×n by n×p product."""
        return self.a.shape[-2], self.a.shape[-1], self.b.shape[-1]

    @property
    def stack(self) -> tuple[int, ...]:
        """The shape of the product's stack of matrices, which is empty for a single matrix."""
        return np.broadcast_shapes(self.a.shape[:-2], self.b.shape[:-2])

    @property
    def multiply_adds(self) -> int:
        """The work of the product, counted as if both operands were dense."""
        return math.prod((*self.stack, *self.shape))

    @property
    def sparse_product(self) -> bool:
        return is_sparse(self.a) and is_sparse(self.b)

    @property
    def exact(self) -> bool:
        """Whether the product is of integers or booleans, and so may have no error at all."""
        return self.product_dtype.kind in "bi"

    @property
    def default_tolerance(self) -> float:
        return 0.0 if self.exact else _DEFAULT_TOLERANCE_BY_BITS[np.finfo(self.product_dtype).bits]

    def as_product(self, matrix: Array) -> Any:
        """An m×p matrix in the product's own type and shape."""
        with np.errstate(over="ignore"):
            # The empty index turns a vector·vector product into a scalar, as in NumPy.
            return matrix.astype(self.product_dtype, copy=False).reshape(self.product_shape)[()]

    def tolerance(self, asked: float | None) -> float:
        """The tolerance that applies. Integer products are exact whatever is asked."""
        if asked is None:
            return self.default_tolerance
        asked = check_tolerance(asked)
        return 0.0 if self.exact else asked


def check_tolerance(tolerance: float) -> float:
    if tolerance == math.inf:  # This turns the guard off, to study a code's error.
        return math.inf
    if positive("tolerance", tolerance) >= 1:
        raise InputError(f"tolerance is a relative error and must be below 1, got {tolerance:g}")
    return float(tolerance)


def check_operands(a: ArrayLike, b: ArrayLike) -> Operands:
    check_labels(labels_of(a), labels_of(b))
    return _paired(as_operand("a", a), as_operand("b", b))


def check_any_operands(a: Any, b: Any) -> Operands:
    check_labels(labels_of(a), labels_of(b))
    return _paired(as_any_operand("a", a), as_any_operand("b", b))


def _paired(left: Any, right: Any) -> Operands:
    problem = f"cannot multiply shapes {left.shape} and {right.shape}"
    if left.shape[-1] != (length := right.shape[-2:][0]):
        raise InputError(
            f"{problem}: the rows of a have length {left.shape[-1]} but the columns of b have "
            f"length {length}"
        )
    try:
        stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    except ValueError:
        raise InputError(
            f"{problem}: stacks of {left.shape[:-2]} and {right.shape[:-2]} do not broadcast"
        ) from None
    if stack and (is_sparse(left) or is_sparse(right)):
        raise InputError(f"{problem}: a sparse matrix does not go with a stack of matrices")
    kinds = {left.dtype.kind, right.dtype.kind}
    integer = kinds <= set("biu") and kinds != {"b"}
    return Operands(
        left if left.ndim > 1 else left.reshape((1, length)),
        right if right.ndim > 1 else right.reshape((length, 1)),
        stack + left.shape[-2:-1] + right.shape[1:][-1:],
        np.dtype(np.int64) if integer else np.result_type(left.dtype, right.dtype),
    )


def working_dtype(product_dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The widest type that a product is computed in: int64 or double precision."""
    exact = product_dtype.kind in "bi"
    return np.dtype(np.int64) if exact else np.result_type(product_dtype, np.float64)


def terms_per_entry(left: Piece) -> int:
    """The most terms that are summed for any entry of a product ``left @ B``."""
    return int(np.diff(left.indptr).max(initial=0) if is_sparse(left) else left.shape[-1])
