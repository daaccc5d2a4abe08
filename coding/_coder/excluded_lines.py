"""The rows and columns of a product that cannot be coded, and that the master computes directly.

They come from lines of A or B that hold NaN or infinity, or whose norms are extremely large or
small. The aim is to put NaN and infinity exactly where NumPy's ``a @ b`` would.
"""

from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._operands.norms import safe_magnitude
from skydot.coding._operands.scaling import ScaledOperand


def compute_excluded_lines(
    product: Array, left: ScaledOperand, right: ScaledOperand, dtype: np.dtype[Any]
) -> None:
    """Fill in those rows and columns of ``product``, computing in ``dtype``."""
    rows, columns = left.excluded_lines, right.excluded_lines
    if not len(rows) and not len(columns):
        return
    a, b = left.matrix.astype(dtype, copy=False), right.matrix.astype(dtype, copy=False)
    a_rows, b_columns = a[rows], b[:, columns]
    with np.errstate(all="ignore"):
        if _depends_on_order(a_rows, a.shape[1]) or _depends_on_order(b_columns, a.shape[1]):
            whole = left.original @ right.original  # The memory layout affects the order too.
            product[rows], product[:, columns] = whole[rows], whole[:, columns]
        else:
            product[rows], product[:, columns] = a_rows @ b, a @ b_columns


def _depends_on_order(lines: Array, length: int) -> bool:
    """Whether the order of summation could decide between NaN and infinity.

    It can where finite sums overflow, and for infinities among complex numbers. BLAS chooses the
    order by the shape of the call, so only the whole product is then sure to agree with NumPy.
    """
    if lines.dtype.kind == "c" and np.isinf(lines).any():
        return True
    largest = float(np.abs(lines[np.isfinite(lines)]).max(initial=0))
    return bool(largest * length**0.5 > safe_magnitude(lines.dtype))
