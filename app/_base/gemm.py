"""Adding a product to a matrix in place, which NumPy's BLAS can do but NumPy does not offer."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from .arrays import Array

_LETTERS = {np.dtype(name): letter for name, letter in zip("fdFD", "sdcz", strict=True)}
# As NumPy's wheels name the routine, and as other builds do; with the width of their integers.
_NAMES = {"scipy_cblas_{}gemm64_": ctypes.c_int64, "cblas_{}gemm": ctypes.c_int32}
_ROW_MAJOR, _AS_IT_IS, _TRANSPOSED = 101, 111, 112


def add_product(left: Array, right: Array, out: Array) -> None:
    """``out += left @ right``, with no temporary where BLAS can take the arrays as they are."""
    same_type = left.dtype == right.dtype == out.dtype and out.dtype in _LETTERS
    routine = _routine(_LETTERS[out.dtype]) if same_type else None
    layouts = [_layout(each) for each in (left, right, out)]
    if routine is None or None in layouts or not out.flags.writeable:
        out += left @ right
        return
    (left_order, left_step), (right_order, right_step), (order, step) = filter(None, layouts)
    if order == _TRANSPOSED:
        return add_product(right.T, left.T, out.T)
    assert (*left.shape, right.shape[1]) == (len(out), len(right), out.shape[1])
    one = np.ones(1, out.dtype)
    factor = one.ctypes.data if out.dtype.kind == "c" else 1.0
    routine(
        *(_ROW_MAJOR, left_order, right_order, *out.shape, len(right)),
        *(factor, left.ctypes.data, left_step, right.ctypes.data, right_step),
        *(factor, out.ctypes.data, step),
    )


def _layout(matrix: Array) -> tuple[int, int] | None:
    """Whether its rows or its columns are contiguous, and how many numbers apart they start."""
    for order, lines in (_AS_IT_IS, matrix), (_TRANSPOSED, matrix.T):
        step, rest = divmod(lines.strides[0], lines.itemsize)
        packed = lines.strides[1] == lines.itemsize and lines.flags.aligned and not rest
        if packed and 0 < lines.shape[1] <= step < 2**31 > len(lines) > 0:
            return order, step
    return None


@cache
def _routine(letter: str) -> Any:
    library = ctypes.CDLL(np._core._multiarray_umath.__file__)  # type: ignore[attr-defined]  # noqa: SLF001
    choice, address = ctypes.c_int, ctypes.c_void_p
    factor = {"s": ctypes.c_float, "d": ctypes.c_double}.get(letter, address)
    for name, count in _NAMES.items():
        if routine := getattr(library, name.format(letter), None):
            matrix = address, count
            routine.restype = None
            routine.argtypes = *[choice] * 3, *[count] * 3, factor, *matrix * 2, factor, *matrix
            return routine
    return None
