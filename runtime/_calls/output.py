"""The caller's ``out``."""

from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError, IntegerOverflowError
from skydot._formats.arrays.stored import Stored, check_is_array, is_stored
from skydot.coding.internal import Operands


def check_out(out: Any, operands: Operands) -> Stored:
    """As a matrix, or a stack of them."""
    if not isinstance(out, np.ndarray) and not is_stored(out):
        raise InputError(
            f"out must be a NumPy array, a Zarr array or an HDF5 data set, got {type(out).__name__}"
        )
    check_is_array("out", out)
    if operands.sparse_product:
        raise InputError("the product of two sparse matrices is sparse, so it takes no out")
    if np.ma.is_masked(out):
        raise InputError("out has masked entries, which would hide those of the product")
    target, dtype = Stored(out), operands.product_dtype
    if target.shape != operands.product_shape:
        raise InputError(f"out must have shape {operands.product_shape}, got {target.shape}")
    integers = dtype.kind == "i" and target.dtype.kind == "u"
    numbers = issubclass(target.dtype.type, np.number | np.bool_) and target.dtype.kind != "m"
    if not numbers or not (integers or np.can_cast(dtype, target.dtype, "same_kind")):
        raise InputError(f"out has dtype {target.dtype}, which cannot hold a {dtype} product")
    if not target.writable:
        raise InputError("out must be writable")
    return target.reshape((*operands.stack, *operands.shape[::2]))


def deliver(product: Any, target: Stored) -> None:
    values = np.reshape(product, target.shape)
    check_fits(values, target.dtype)
    with target.marked_unfinished(), np.errstate(over="ignore"):
        target.write(target.whole, values)


def check_fits(values: Array, dtype: np.dtype[Any]) -> None:
    if dtype.kind in "iu" and values.size:
        limits = np.iinfo(dtype)
        for extreme in int(values.min()), int(values.max()):
            if not limits.min <= extreme <= limits.max:
                raise IntegerOverflowError(
                    f"the product has {extreme}, which out's {dtype} cannot hold"
                )
