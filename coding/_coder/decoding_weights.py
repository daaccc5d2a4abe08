"""The weights that turn a set of results into the product, and how much they amplify errors.

The problem: given any linear code and any set of its copies, find out whether their results
determine the product, and how accurately, before any matrix is touched.

The idea: each result is a known weighted sum of some unknown matrices, and so is each block of the
product. Write the first weights as the rows of a generator matrix G, and the second as the rows of
T. Decoding weights W are then a solution of W·G = T. Of all solutions, the one of least norm
amplifies the results' rounding errors least. The unknowns are all products of a block of A with a
block of B, unless the code knows a smaller set.

Invariants:

- The weights depend only on the code and the set of copies, so they can be cached.
- A block of the product for which all of the code's own plain copies are present is just their sum.
- Finding weights does not mean that they will do. If W·G misses T, the residual says by how much,
  and the guard decides.
"""

from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array

from .linear_code import LinearCode, known_equations, plain_indices, weights_of


@dataclass(frozen=True)
class DecodingWeights:
    """Each block of the product as a weighted sum of the results of ``copies``."""

    copies: tuple[int, ...]
    weights: Array  # One row for each block of C, one column for each copy.
    amplification: float  # How much the results' rounding errors grow.
    residual: float  # How far the weights are from solving the equations exactly.

    @property
    def used(self) -> set[int]:
        """The copies whose results enter the product."""
        return set(np.compress(self.weights.any(axis=0), self.copies).tolist())


def decoding_weights(code: LinearCode, copies: frozenset[int]) -> DecodingWeights | None:
    """The decoding weights of least norm, or None if the copies are too few or singular."""
    rows, inner, columns = code.grid
    plain = plain_indices(code)
    if copies.issuperset(plain):
        return DecodingWeights(tuple(plain), np.eye(rows * columns).repeat(inner, axis=1), 1.0, 0.0)
    order = sorted(index for index in copies if index >= 0)
    if len(order) < code.threshold:
        return None

    halves = [weights_of(code, index) for index in order]
    try:
        if known := known_equations(code, order):
            generator, wanted = known
            q, r = np.linalg.qr(generator)
            weights = np.linalg.solve(r.T, wanted.T).T @ q.conj().T
        else:  # The unknowns are all products of a block of A with a block of B.
            generator = np.array([np.kron(*each) for each in halves])
            pairs = np.array([np.kron(*weights_of(code, index)) for index in plain])
            wanted = pairs.reshape(rows * columns, inner, -1).sum(axis=1)
            weights = np.linalg.lstsq(generator.T, wanted.T)[0].T
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        residuals = np.abs(weights @ generator - wanted).sum(axis=1)
        for block in range(rows * columns):
            own = plain[block * inner : (block + 1) * inner]
            if own.start >= 0 and copies.issuperset(own):  # Sum its plain copies, as NumPy would.
                weights[block], residuals[block] = np.isin(order, own), 0.0
        sizes = [np.linalg.norm(left) * np.linalg.norm(right) for left, right in halves]
        amplification = np.linalg.norm(weights * sizes, axis=1).max()
    if not np.isfinite(amplification + residuals.max()):
        return None
    return DecodingWeights(tuple(order), weights, float(amplification), float(residuals.max()))


def is_decodable(code: LinearCode, copies: frozenset[int]) -> bool:
    """Whether the copies would give the product if there were no rounding."""
    found = decoding_weights(code, copies)
    return found is not None and found.residual < 1e-8
