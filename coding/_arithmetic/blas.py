"""Measuring how fast this machine multiplies, and multiplying in slices.

A call to BLAS cannot be interrupted. A large product is therefore cut into slices of about 50 ms,
between which it can be cancelled.
"""

import itertools
import math
import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from skydot._base.arrays import Array, Shape
from skydot._base.host import cores

from .gemm import add_product

_PROBE_SIZE = 60  # BLAS runs a product this small on one thread.
_SLICE_S = 0.05
_BLAS_INNER_BLOCK = 384  # BLAS itself takes about this much of the inner size at a time.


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


def multiply_in_slices(left: Array, right: Array, out: Array, threads: int) -> Iterator[float]:
    """Set ``out`` to the product, and yield the share that is done after each slice."""
    shape = (*left.shape, right.shape[1])
    operations = _SLICE_S * threads * core_flops() / (8 if out.dtype.kind == "c" else 2)
    rows, inner, columns = map(_even_slices, shape, _slice_counts(shape, operations))
    total = len(rows) * len(inner) * len(columns)
    for done, (i, j, k) in enumerate(itertools.product(rows, columns, inner), 1):
        if k is inner[0]:
            np.matmul(left[i, k], right[k, j], out=out[i, j])
        else:
            add_product(left[i, k], right[k, j], out[i, j])
        yield done / total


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


def _even_slices(length: int, count: int) -> list[slice]:
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]
