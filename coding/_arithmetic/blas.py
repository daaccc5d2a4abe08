"""Measuring how fast this machine multiplies, and multiplying in slices.

A call to BLAS cannot be interrupted. A large product is therefore cut into slices of about 50 ms,
between which it can be cancelled. Slices serve two more purposes:

- Operands of another type are converted one slice at a time, and so never as a whole.
- In single precision, no call to BLAS sums more than `SINGLE_RUN` terms. That bounds the rounding
  error whichever routine BLAS picks. Those for vectors and small matrices sum all terms in one run.
"""

import itertools
import math
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from skydot._base.arrays import Array, Shape
from skydot._base.host import cores

from .gemm import add_product

_PROBE_SIZE = 60  # BLAS runs a product this small on one thread.
_SLICE_S = 0.05
_BLAS_INNER_BLOCK = 384  # BLAS itself takes about this much of the inner size at a time.
SINGLE_RUN = 512  # Real terms. A complex term counts as two.
_LEAST_SINGLE_OUTPUT = 64  # With fewer entries, so many short calls cost more than widening does.
_CACHED_ENTRIES = 1 << 17  # A converted slice of this size is still in the cache when it is used.
_MOST_CONVERTED_LINES = 2048


@cache
def core_flops() -> float:
    """One core's speed, in floating-point operations a second.

    The probe runs on one thread. On a busy machine, several would mostly wait for each other.
    """
    left, right, out = np.ones((3, _PROBE_SIZE, _PROBE_SIZE))
    fastest_s = math.inf
    for _ in range(100):
        start = time.perf_counter()
        np.matmul(left, right, out=out)
        fastest_s = min(fastest_s, time.perf_counter() - start)
    return 2 * _PROBE_SIZE**3 / fastest_s


def flops() -> float:
    return cores() * core_flops()


def multiply_in_slices(
    left: Array, right: Array, out: Array, threads: int, dtype: Any = None
) -> Iterator[float]:
    """Set ``out`` to the product, and yield the share that is done after each slice.

    The arithmetic is at least as precise as ``dtype``, which by default is the type of ``out``.
    """
    shape, dtype = (*left.shape, right.shape[1]), np.dtype(out.dtype if dtype is None else dtype)
    parts = 2 if dtype.kind == "c" else 1
    runs = math.ceil(parts * shape[1] / SINGLE_RUN)
    if runs > 1 and out.size < _LEAST_SINGLE_OUTPUT:
        dtype = np.result_type(dtype, np.float64)
    single = dtype.itemsize == 4 * parts
    counts = _slice_counts(shape, _SLICE_S * threads * core_flops() / (parts * dtype.itemsize / 4))
    if single:
        counts[1] = max(counts[1], runs)
    if not left.dtype == right.dtype == out.dtype == dtype:
        counts = list(map(max, counts, _conversion_counts(shape)))

    rows, inner, columns = map(_even_slices, shape, counts)
    done = itertools.count(1)
    for i, j in itertools.product(rows, columns):
        total = out[i, j] if out.dtype == dtype else np.empty(out[i, j].shape, dtype)
        for k in inner:
            factors = left[i, k].astype(dtype, copy=False), right[k, j].astype(dtype, copy=False)
            if k is inner[0]:
                np.matmul(*factors, out=total)
            elif min(total.shape) == 1:  # NumPy calls the faster routine for vectors.
                total += np.matmul(*factors)
            else:
                add_product(*factors, total)
            if k is inner[-1] and out.dtype != dtype:
                out[i, j] = total
            yield next(done) / math.prod(counts)


def full_product(left: Array, right: Array, dtype: Any) -> Array:
    """``left @ right`` in a floating-point ``dtype``, without a converted copy of either."""
    out = np.empty((len(left), right.shape[1]), dtype)
    with np.errstate(all="ignore"):
        for _ in multiply_in_slices(left, right, out, cores()):
            pass
    return out


def _slice_counts(shape: Shape, operations: float) -> list[int]:
    """Into how many parts to cut (m, n, p), for slices of about ``operations`` multiply-adds.

    The inner size is cut first, because that costs nothing. With any other cut, BLAS has to pack
    the other operand again for each slice.
    """
    rows, inner, columns = shape
    wanted = math.ceil(math.prod(shape) / operations)
    counts = [1, max(1, min(2 * wanted - 1, inner // _BLAS_INNER_BLOCK)), 1]
    if min(rows, columns) == 1 and max(rows, columns) > wanted:  # Vectors have a faster routine.
        counts[1] = 1
    while math.prod(counts) < wanted:
        counts[0 if rows / counts[0] > columns / counts[2] else 2] += 1
    return counts


def _conversion_counts(shape: Shape) -> list[int]:
    """Into how many parts to cut (m, n, p), so that the converted slices are small.

    A thin product is as slow as its conversion, so its slices should fit the cache. A wide one gets
    larger slices, since each cut of one operand means converting the other again.
    """
    rows, inner, columns = (max(1, size) for size in shape)
    depth = min(inner, max(SINGLE_RUN, _CACHED_ENTRIES // (rows + columns)))
    lines = max(_CACHED_ENTRIES // depth, min(8 * rows, 8 * columns, _MOST_CONVERTED_LINES))
    return [math.ceil(rows / lines), math.ceil(inner / depth), math.ceil(columns / lines)]


def _even_slices(length: int, count: int) -> list[slice]:
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]
