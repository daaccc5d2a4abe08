"""Decoding weights, and the error they will cause, known before any matrix is touched."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._polydot import PolyDot, coefficients

# BLAS sums at most this many terms in a row, except for vectors and in its small-matrix path.
_BLAS_RUN = 512
_BLAS_SMALL_PRODUCT = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """Each block of the product as a weighted sum of results."""

    copies: tuple[int, ...]
    weights: NDArray[np.float64]  # One row for each block of C, one column for each copy.
    amplification: float  # How much the results' rounding errors grow.
    residual: float  # The error left by solving for the weights.


def recipe(code: PolyDot, copies: frozenset[int]) -> Recipe | None:
    """The weights of least norm, or None if ``copies`` do not determine the product."""
    blocks = code.t**2
    if copies.issuperset(range(code.plain_copies)):
        sums = np.eye(blocks).repeat(code.s, axis=1)
        return Recipe(tuple(range(code.plain_copies)), sums, 1.0, 0.0)
    if len(copies) < code.threshold:
        return None

    order = sorted(copies)
    generator = np.array([coefficients(code, index).result for index in order])
    wanted = np.eye(code.threshold)[:: 2 * code.s - 1]
    q, r = np.linalg.qr(generator)
    try:
        weights = np.linalg.solve(r.T, wanted.T).T @ q.T
    except np.linalg.LinAlgError:
        return None
    leftover = np.abs(weights @ generator - wanted).sum(axis=1)

    for block in range(blocks):
        own = range(block * code.s, (block + 1) * code.s)
        if copies.issuperset(own):  # Then the block is exactly what NumPy would give.
            weights[block] = np.isin(order, own)
            leftover[block] = 0.0
    amplification = np.linalg.norm(weights, axis=1).max()
    return Recipe(tuple(order), weights, float(amplification), float(leftover.max()))


def roundoff(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) / 2


def result_error(code: PolyDot, copy_shape: tuple[int, int, int], dtype: np.dtype[Any]) -> float:
    """The error of one result, relative to ‖row‖·‖column‖, with a margin of two.

    Adding n equal terms, as a constant matrix makes BLAS do, rounds the same way each time and
    loses up to n/3 roundoffs. That case is assumed; random data does a hundred times better.
    """
    rows, inner, columns = copy_shape
    blocked = min(rows, columns) > 1 and rows * inner * columns > _BLAS_SMALL_PRODUCT
    run = min(inner, _BLAS_RUN + inner / 256) if blocked else inner
    return 2 * roundoff(dtype) * (4 + math.sqrt(code.threshold) + run / 3)
