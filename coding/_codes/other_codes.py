"""No code at all, and two polynomial codes in their textbook form, to compare PolyDot with."""

import cmath
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot.coding._coder.linear_code import plain_weights

from .code import Code, check_counts
from .draws import GOLDEN_TURN
from .polydot import SquareCut


@dataclass(frozen=True)
class Uncoded(SquareCut):
    """No code: A's t×s blocks times B's s×t, pair by pair. Every one of the t²s results is needed.

    A further copy repeats the missing pair that has the fewest tries under way, so spare copies
    are replicas.
    """

    @property
    def threshold(self) -> int:
        return self.t**2 * self.s

    def weights(self, index: int) -> tuple[Array, Array]:
        if index >= self.threshold:
            raise InputError(f"{self} has only the copies 0 to {self.threshold - 1}, not {index}")
        return plain_weights(self.grid, index)

    @property
    def _plain(self) -> range:
        return range(self.threshold)

    @property
    def _only_plain(self) -> bool:
        return True


@dataclass(frozen=True)
class VandermondePolyDot(SquareCut):
    """PolyDot as in the textbook: powers of one real variable, at Chebyshev-like points.

    Its error grows exponentially with k. Under a tolerance it soon needs many extra copies or a
    local finish; with ``tolerance=math.inf`` it shows that error.
    """

    @property
    def threshold(self) -> int:
        return self.t**2 * (2 * self.s - 1)

    def weights(self, index: int) -> tuple[Array, Array]:
        x, s, t = self._point(index), self.s, self.t
        outer, inner = np.arange(t), np.arange(s)
        left = np.add.outer(outer, t * inner)
        right = np.add.outer(t * (s - 1 - inner), t * (2 * s - 1) * outer)
        return x**left, x**right

    def _point(self, index: int) -> float:
        return math.cos(math.pi * ((index + 1) * GOLDEN_TURN % 1))

    def _equations(self, indices: list[int]) -> tuple[Array, Array]:
        s, t = self.s, self.t
        powers = np.add.outer(np.arange(t) + t * (s - 1), t * (2 * s - 1) * np.arange(t))
        points = [self._point(index) for index in indices]
        results = np.vander(points, self.threshold, increasing=True)
        return results, np.eye(self.threshold)[powers.ravel()]


@dataclass(frozen=True)
class EntangledPolynomial(Code):
    """Cuts A into m×p blocks and B into p×n, so that any pmn + p − 1 results give AB.

    That is 9 where PolyDot needs 12. The variable runs over the unit circle, which keeps decoding
    stable but makes copies complex: twice the bytes and four times the work for real operands.
    """

    p: int = 1
    m: int = 2
    n: int = 2

    def __post_init__(self) -> None:
        check_counts(self, "p", "m", "n")

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.m, self.p, self.n

    @property
    def threshold(self) -> int:
        return self.p * self.m * self.n + self.p - 1

    def weights(self, index: int) -> tuple[Array, Array]:
        x, p, inner = self._powers(index), self.p, np.arange(self.p)
        left = np.add.outer(p * np.arange(self.m), inner)
        right = np.add.outer(p - 1 - inner, p * self.m * np.arange(self.n))
        return x[left], x[right]

    def _powers(self, index: int) -> Array:
        """The powers 0 to k − 1 of a copy's point on the unit circle.

        The first k copies take the k-th roots of unity, which decode best.
        """
        k = self.threshold
        turn = Fraction(index, k) if index < k else (index - k + 1) * GOLDEN_TURN
        return np.array([cmath.exp(2j * math.pi * float(power * turn % 1)) for power in range(k)])

    def _equations(self, indices: list[int]) -> tuple[Array, Array]:
        p, m, n = self.p, self.m, self.n
        powers = np.add.outer(p * np.arange(m) + p - 1, p * m * np.arange(n))
        return np.array(list(map(self._powers, indices))), np.eye(self.threshold)[powers.ravel()]
