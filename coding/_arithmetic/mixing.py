"""Mixing half of a coded copy from plain blocks, as a host does it.

The master's own kernels are faster, but they need Numba. A host only has to keep up with its link.
"""

from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Array

_RUN_ENTRIES = 1 << 15  # So many stay in the cache.


def weighted_sum(blocks: Sequence[Array], weights: Sequence[complex], out: Array) -> Array:
    """Write the sum to ``out``, which has the blocks' shape. It is added up in double precision."""
    factors = np.array(weights) if out.dtype.kind == "c" else np.real(weights)
    if out.flags.f_contiguous:
        blocks, target = [each.T for each in blocks], out.T
    else:
        target = out
    step = max(1, _RUN_ENTRIES // max(1, target.shape[1]))
    for start in range(0, len(target), step):
        rows = slice(start, start + step)
        total = np.zeros(target[rows].shape, np.result_type(out, np.float64))
        for block, factor in zip(blocks, factors, strict=True):
            total += np.multiply(block[rows], factor, dtype=total.dtype)
        target[rows] = total
    return out
