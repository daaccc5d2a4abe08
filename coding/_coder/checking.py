"""Freivalds' check as it applies to a coded product, and the size of error that it detects."""

import math

import numpy as np

from skydot.coding._accuracy.freivalds import DenseCheck, allowed_difference
from skydot.coding._accuracy.rounding import roundoff

from .encoder import Encoder


def product_check(encoder: Encoder) -> DenseCheck:
    """A check of the whole product, apart from its excluded lines."""
    a, b = encoder.left, encoder.right
    return DenseCheck(a.matrix, b.matrix, a.norms, b.norms)


def rounding_bound(encoder: Encoder, decoding_error: float) -> float:
    """The most error that right results leave in an entry, plus the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    check_error = roundoff(np.float64) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return decoding_error + roundoff(encoder.decoded_dtype) + check_error


def smallest_detected(encoder: Encoder, decoding_error: float) -> float:
    """An entry whose relative error is larger than this fails the check."""
    return 2 * allowed_difference(len(encoder.right.norms), rounding_bound(encoder, decoding_error))
