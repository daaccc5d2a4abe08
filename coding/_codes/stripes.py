"""A code for products with one long side."""

from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array
from skydot.coding._coder.linear_code import plain_weights

from .code import Code, check_counts
from .draws import stripe_weights


@dataclass(frozen=True)
class Stripes(Code):
    """Cuts A into ``rows`` stripes and B into ``columns``; any rows × columns results give AB.

    It is ``PolyDot(s=1)`` with unequal cuts. With a thin B, cutting only A means that servers read
    each part of A once, not once for each part of B.
    """

    rows: int = 4
    columns: int = 1

    def __post_init__(self) -> None:
        check_counts(self, "rows", "columns")

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.rows, 1, self.columns

    @property
    def threshold(self) -> int:
        return self.rows * self.columns

    def weights(self, index: int) -> tuple[Array, Array]:
        if index < self.threshold:
            return plain_weights(self.grid, index)
        u, v = (stripe_weights(index, (self.rows, self.columns), side) for side in (0, 1))
        return u[:, np.newaxis], v[np.newaxis]

    @property
    def _plain(self) -> range:
        return range(self.threshold)

    def _equations(self, indices: list[int]) -> tuple[Array, Array]:
        results = [np.outer(*self.weights(index)).ravel() for index in indices]
        return np.array(results), np.eye(self.threshold)
