"""A code for products with one long side."""

from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array
from skydot._base.checks import whole_number
from skydot.coding._coder.linear_code import plain_weights

from .code import Code
from .polydot import directions


@dataclass(frozen=True)
class Stripes(Code):
    """Cuts A into ``rows`` stripes and B into ``columns``; any rows × columns results give AB.

    It is ``PolyDot(s=1)`` with unequal cuts. With a thin B, cutting only A means that servers read
    each part of A once, not once for each part of B.
    """

    rows: int = 4
    columns: int = 1

    def __post_init__(self) -> None:
        for name in ("rows", "columns"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=1))

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.rows, 1, self.columns

    @property
    def threshold(self) -> int:
        return self.rows * self.columns

    def weights(self, index: int) -> tuple[Array, Array]:
        if index < self.threshold:
            return plain_weights(self.grid, index)
        u, v = directions(index, max(self.rows, self.columns))
        u, v = (each / np.linalg.norm(each) for each in (u[: self.rows], v[: self.columns]))
        return u[:, np.newaxis], v[np.newaxis]

    @property
    def _plain(self) -> range:
        return range(self.threshold)

    def _equations(self, indices: list[int]) -> tuple[Array, Array]:
        results = [np.outer(*self.weights(index)).ravel() for index in indices]
        return np.array(results), np.eye(self.threshold)
