"""Checking."""

import math

import numpy as np

from skydot.coding._accuracy.freivalds import Projection, allowance
from skydot.coding._accuracy.rounding import roundoff

from .encoder import Encoder


def check_for(encoder: Encoder) -> Projection:
    a, b = encoder.left, encoder.right
    return Projection(a.matrix, b.matrix, a.norms, b.norms)


def honest_error(encoder: Encoder, decoding_error: float) -> float:
    """The most that honest results leave in an entry, with the check's own rounding."""
    inner, columns = encoder.right.matrix.shape
    own = roundoff(np.float64) * (4 + math.sqrt(inner) + math.sqrt(columns))
    return decoding_error + roundoff(encoder.decoded_dtype) + own


def smallest_detected(encoder: Encoder, decoding_error: float) -> float:
    """An entry that is wrong by more, relative to ‖row‖·‖column‖, fails the check."""
    return 2 * allowance(len(encoder.right.norms), honest_error(encoder, decoding_error))
