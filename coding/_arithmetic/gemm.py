"""Adding a product to a matrix in place, which BLAS can do but NumPy does not offer.

BLAS is built with either 32-bit or 64-bit integers, and calling it with the wrong ones can crash
the process. So a routine is used only where that width is stated: in the names that NumPy's wheels
give their own BLAS, or else in the C signatures that SciPy publishes.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from skydot._base.arrays import Array

_LETTERS = {np.dtype(name): letter for name, letter in zip("fdFD", "sdcz", strict=True)}
_AS_IT_IS, _TRANSPOSED = b"N", b"T"
_ARGUMENTS = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)  # Fortran passes by address.


class _Routine(NamedTuple):
    call: Any
    integer: Any  # The ctypes type of its sizes.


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
    m, n, k, left_stride, right_stride, stride = (
        ctypes.byref(routine.integer(size))
        for size in (*out.shape, len(right), left_step, right_step, step)
    )
    routine.call(
        *(left_order, right_order, m, n, k, one.ctypes.data),
        *(left.ctypes.data, left_stride, right.ctypes.data, right_stride),
        *(one.ctypes.data, out.ctypes.data, stride),
    )


def limit_threads(count: int) -> None:
    _thread_pools().limit(limits=count)


@cache
def _thread_pools() -> Any:
    """Those of every BLAS, after loading the one that `add_product` uses."""
    from threadpoolctl import ThreadpoolController  # Its import sets an environment variable.

    _routine("d")
    return ThreadpoolController()


def _layout(matrix: Array) -> tuple[bytes, int] | None:
    """A matrix's transpose flag and leading dimension for BLAS, or None if it has none."""
    for order, lines in (_AS_IT_IS, matrix.T), (_TRANSPOSED, matrix):
        step, rest = divmod(lines.strides[0], lines.itemsize)
        packed = lines.strides[1] == lines.itemsize and lines.flags.aligned and not rest
        if packed and 0 < lines.shape[1] <= step < 2**31 > len(lines) > 0:
            return order, step
    return None


@cache
def _routine(letter: str) -> _Routine | None:
    """The gemm routine for the type with this BLAS letter, or None if none is safe to call.

    NumPy's is preferred, since SciPy's wheels bring a second BLAS with threads of its own.
    """
    library = ctypes.CDLL(np._core._multiarray_umath.__file__)  # type: ignore[attr-defined]  # noqa: SLF001
    if function := getattr(library, f"scipy_{letter}gemm_64_", None):
        return _Routine(ctypes.cast(function, _ARGUMENTS), ctypes.c_int64)

    from scipy.linalg import cython_blas

    capsule = ctypes.py_object(cython_blas.__pyx_capi__[f"{letter}gemm"])
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.startswith(b"void (char *, char *, int *, int *, int *,"):
        return None
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return _Routine(_ARGUMENTS(address_of(capsule, signature)), ctypes.c_int)
