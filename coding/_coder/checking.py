"""Checking."""

import math

import numpy as np

from skydot.coding._accuracy.freivalds import DenseCheck, allowed_difference
from skydot.coding._accuracy.rounding import roundoff

from .encoder import Encoder


def product_check(encoder: Encoder) -> DenseCheck:
    a, b = encoder.left, encoder.right
    return DenseCheck(a.matrix, b.matrix, a.norms, b.norms)


def rounding_bound(encoder: Encoder, decoding_error: float) -> float:
    """The most that honest results leave in an entry, with the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    check_error = roundoff(np.float64) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return decoding_error + roundoff(encoder.decoded_dtype) + check_error


def smallest_detected(encoder: Encoder, decoding_error: float) -> float:
    """An entry that is wrong by more, relative to ‖row‖·‖column‖, fails the check."""
    return 2 * allowed_difference(len(encoder.right.norms), rounding_bound(encoder, decoding_error))
