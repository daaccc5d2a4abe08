"""How fast this machine multiplies, and multiplying in a way that can be stopped."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from .arrays import Array, Shape
from .host import cores

_PROBE_SIZE = 60  # BLAS keeps this on one thread.
_SLICE_S = 0.05
# Cutting the inner size costs a pass over the result, so it is cut only when this much longer.
_INNER_RELUCTANCE = 2


@cache
def core_flops() -> float:
    """One core's speed. On a busy machine, a probe on several would time their waiting."""
    left, right, out = np.ones((3, _PROBE_SIZE, _PROBE_SIZE))
    fastest_s = math.inf
    for _ in range(100):
        start = time.perf_counter()
        np.matmul(left, right, out=out)
        fastest_s = min(fastest_s, time.perf_counter() - start)
    return 2 * _PROBE_SIZE**3 / fastest_s


def flops() -> float:
    return cores() * core_flops()


def result_shape(left: Array, right: Array, inner_cuts: Sequence[int] = ()) -> tuple[int, int]:
    return len(left) * (len(inner_cuts) + 1), right.shape[1]


def multiply_in_slices(
    left: Array, right: Array, out: Array, threads: int, inner_cuts: Sequence[int] = ()
) -> Iterator[float]:
    """Set ``out`` to the product, pausing after each slice to give the share that is done.

    With ``inner_cuts``, it gets the product of each stretch between them, one above the other.
    """
    count = len(inner_cuts) + 1
    lefts, rights = np.split(left, inner_cuts, axis=1), np.split(right, inner_cuts)
    for number, parts in enumerate(zip(lefts, rights, np.split(out, count), strict=True)):
        yield from ((number + share) / count for share in _slices(*parts, threads))


def _slices(left: Array, right: Array, out: Array, threads: int) -> Iterator[float]:
    shape = (*left.shape, right.shape[1])
    operations = _SLICE_S * threads * core_flops() / (8 if out.dtype.kind == "c" else 2)
    rows, inner, columns = map(_stretches, shape, _slice_counts(shape, operations))
    total = len(rows) * len(inner) * len(columns)
    for done, (i, j, k) in enumerate(itertools.product(rows, columns, inner), 1):
        if k is inner[0]:
            np.matmul(left[i, k], right[k, j], out=out[i, j])
        else:
            out[i, j] += left[i, k] @ right[k, j]
        yield done / total


def _slice_counts(shape: Shape, operations: float) -> list[int]:
    """Near cubes: for thin slices, BLAS would repack the other operand each time."""
    counts, lengths = [1, 1, 1], (shape[0], shape[1] / _INNER_RELUCTANCE, shape[2])
    while math.prod(shape) > operations * math.prod(counts):
        counts[max(range(3), key=lambda axis: lengths[axis] / counts[axis])] += 1
    return counts


def _stretches(length: int, count: int) -> list[slice]:
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]
