"""The rows and columns of a product that cannot be coded, and that the master computes directly.

They come from lines of A or B that hold NaN or infinity, or whose norms are extremely large or
small. The aim is to put NaN and infinity exactly where NumPy's ``a @ b`` would.
"""

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._accuracy.freivalds import double_product
from skydot.coding._operands.norms import safe_magnitude
from skydot.coding._operands.scaling import ScaledOperand


def compute_excluded_lines(product: Array, left: ScaledOperand, right: ScaledOperand) -> None:
    """Fill in those rows and columns of ``product``."""
    rows, columns = left.excluded_lines, right.excluded_lines
    if not len(rows) and not len(columns):
        return
    a, b = left.matrix, right.matrix
    a_rows, b_columns = a[rows].astype(product.dtype), b[:, columns].astype(product.dtype)
    with np.errstate(all="ignore"):
        # Long sums in single precision would miss the tolerance.
        if len(rows):
            product[rows] = double_product(a_rows, b)
        if len(columns):
            product[:, columns] = double_product(a, b_columns)
        if _depends_on_order(a_rows, a.shape[1]) or _depends_on_order(b_columns, a.shape[1]):
            whole = left.original @ right.original  # The memory layout affects the order too.
            for lines in np.s_[rows, :], np.s_[:, columns]:
                finite = np.isfinite(whole[lines]) & np.isfinite(product[lines])
                product[lines] = np.where(finite, product[lines], whole[lines])


def _depends_on_order(lines: Array, length: int) -> bool:
    """Whether the order of summation could decide between NaN and infinity.

    It can where finite sums overflow, and for infinities among complex numbers. BLAS chooses the
    order by the shape of the call, so only the whole product is then sure to agree with NumPy.
    """
    if lines.dtype.kind == "c" and np.isinf(lines).any():
        return True
    largest = float(np.abs(lines[np.isfinite(lines)]).max(initial=0))
    return bool(largest * length**0.5 > safe_magnitude(lines.dtype))
