"""Choosing the types that servers compute in and answer in.

Operands of tiles always travel in their own type, which loses nothing. For the rest, a product in
single or half precision takes the first of these whose error is within its tolerance:

1. Arithmetic and results in single precision.
2. Arithmetic in double precision, with each finished sum rounded to single.
3. Arithmetic and results in double precision.
"""

from typing import Any, NamedTuple

import numpy as np

from skydot.coding._operands.operands import Operands, working_dtype

from .rounding import roundoff


class Precision(NamedTuple):
    """The type of the arithmetic, the type of a result, and the relative error of a result."""

    dtype: np.dtype[Any]
    result_dtype: np.dtype[Any]
    error: float

    @property
    def names(self) -> tuple[str, str]:
        """The two types, as a method takes them."""
        return self.dtype.str, self.result_dtype.str


def full_precision(operands: Operands, double_error: float) -> Precision:
    """Double precision throughout, or int64 for integers."""
    wide = working_dtype(operands.product_dtype)
    return Precision(wide, wide, double_error)


def choose_precision(
    operands: Operands, tolerance: float, single_error: float, double_error: float
) -> Precision:
    """The two errors are those of a result that is computed in single and in double precision."""
    full = full_precision(operands, double_error)
    narrow = np.result_type(operands.product_dtype, np.float32)
    if operands.exact or narrow == full.dtype:
        return full
    spare_error = tolerance - roundoff(operands.product_dtype)
    options = (
        Precision(narrow, narrow, single_error),
        Precision(full.dtype, narrow, double_error + roundoff(narrow)),
    )
    return next((each for each in options if each.error <= spare_error), full)
