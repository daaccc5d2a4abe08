"""Random operands whose product is known, for missions and experiments."""

import numpy as np

from skydot._base.arrays import Doubles, Shape
from skydot.coding.internal import relative_error


class Workload:
    """Each job's rows are rotated differently, so that a result from another job would show."""

    def __init__(self, shape: Shape, seed: int) -> None:
        rng = np.random.default_rng([seed, *shape])
        self._a, self._b = rng.normal(size=shape[:2]), rng.normal(size=shape[1:])
        self._product = self._a @ self._b

    def operands(self, job: int) -> tuple[Doubles, Doubles]:
        return np.roll(self._a, job, 0), self._b

    def error(self, job: int, product: Doubles) -> float:
        return relative_error(np.roll(product, -job, 0), self._product, self._a, self._b)
