"""Numbers that look random but depend only on a key, for the weights of codes.

Encoder and decoder must agree on every weight, in any process and any release. NumPy does not
promise that its generators will stay the same, so these numbers come from a hash.
"""

import hashlib
from fractions import Fraction

import numpy as np

from skydot._base.arrays import Doubles

# The golden ratio's fractional part. Its multiples, modulo 1, stay evenly spread however many
# are taken, so they make good evaluation points for a code with no fixed number of copies.
GOLDEN_TURN = Fraction(0x9E3779B97F4A7C15, 2**64)


def uniform(count: int, key: str) -> Doubles:
    """Numbers that are spread uniformly between 0 and 1."""
    digest = hashlib.shake_128(key.encode()).digest(4 * count)
    return np.asarray((np.frombuffer(digest, "<u4") + 0.5) / 2**32)


def nonzero_weights(count: int, key: str) -> Doubles:
    """Numbers of either sign, with magnitudes between 0.25 and 1.

    None is near zero, so a copy with these weights can stand in well for any lost block.
    """
    draws = 2 * uniform(count, key) - 1
    return np.asarray(np.sign(draws) * 0.25 + 0.75 * draws)


def unit_vectors(index: int, length: int) -> Doubles:
    """Two unit vectors for a copy, as rows: the weights for A's stripes, and those for B's."""
    vectors = nonzero_weights(2 * length, f"{index:x}").reshape(2, length)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def stripe_weights(index: int, counts: tuple[int, int], side: int) -> Doubles:
    """One of the `unit_vectors`, where A (side 0) and B have unequal ``counts`` of stripes."""
    weights = unit_vectors(index, max(counts))[side, : counts[side]]
    return np.asarray(weights / np.linalg.norm(weights))
