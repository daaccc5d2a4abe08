"""Estimates of the rounding error in a product, relative to ‖row‖·‖column‖.

Most assume the worst usual data for summation and add a margin, but are not proofs. Single
precision comes close to its tolerance, so `single_error` is a bound that holds for any data.
"""

import math
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Shape
from skydot._base.errors import InputError
from skydot.coding._arithmetic.blas import SINGLE_RUN
from skydot.coding._operands.operands import Operands

# BLAS sums in blocks of at most this many terms, except for vectors and for small products.
_BLAS_RUN = 512
_BLAS_SMALL_PRODUCT = 1_000_000
_LEAST_BLAS_RUN = 128  # BLAS may cut a run again, into parts that are no shorter than this.


def roundoff(dtype: Any) -> float:
    """The unit roundoff: the largest relative error of rounding one number to this type."""
    return float(np.finfo(dtype).eps) / 2


def result_error(threshold: int, copy_shape: Shape, dtype: np.dtype[Any]) -> float:
    """The error of one copy's result under a code with this threshold, with a margin of two.

    Adding n equal terms one after another rounds the same way each time, and loses up to n/3
    roundoffs. A constant matrix makes BLAS do that, so that case is assumed. Random data does a
    hundred times better.
    """
    rows, inner, columns = copy_shape
    blocked = min(rows, columns) > 1 and rows * inner * columns > _BLAS_SMALL_PRODUCT
    run = min(inner, _BLAS_RUN + inner / 256) if blocked else inner
    return 2 * roundoff(dtype) * (4 + math.sqrt(threshold) + run / 3)


def sum_error(terms: int) -> float:
    """The error of adding this many terms one after another, estimated as in `result_error`."""
    return 2 * roundoff(np.float64) * (4 + terms / 3)


def single_error(terms: int, dtype: np.dtype[Any], *, sliced: bool) -> float:
    """The most error of a sum of products in single precision, if nothing underflows.

    Each addition that a term passes through costs at most one roundoff. ``sliced`` is for
    `multiply_in_slices`, which sums short runs and then adds those up. ``dtype`` only says whether
    the numbers are complex.
    """
    parts = 2 if dtype.kind == "c" else 1
    additions: float = parts * terms
    if sliced:
        additions = min(additions, SINGLE_RUN + additions / _LEAST_BLAS_RUN)
    first_order = (4 + additions) * roundoff(np.float32)  # The 4 is for rounding the factors.
    return math.sqrt(parts) * math.expm1(min(first_order, 1))


def checked_error(
    tolerance: float, operands: Operands, working_error: float, what: str = "this product"
) -> float:
    """The error of a product once it is rounded to its own type.

    Raises `InputError` if the caller has asked for a tolerance that is below both this error and
    the default tolerance.
    """
    error = 0.0 if operands.exact else working_error + roundoff(operands.product_dtype)
    if tolerance < min(error, operands.default_tolerance):
        raise InputError(
            f"tolerance must be at least {1.05 * error:.1e} for {what}, got {tolerance:g}"
        )
    return error


def relative_error(product: Array, truth: Array, a: Array, b: Array) -> float:
    """The largest error relative to ‖row‖·‖column‖. No row or column may be zero."""
    scale = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    return float((np.abs(product - truth) / scale).max())
