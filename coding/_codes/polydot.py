"""The PolyDot code, in a form that stays accurate with many copies.

The problem: the textbook code evaluates polynomials in one variable. Decoding it solves a
Vandermonde system, which loses every digit beyond a few dozen copies.

The idea: give the three indices of the blocks a variable each. A copy weights A's block rows by a
unit vector u, B's block columns by a unit vector v, and the inner index j by ψ_j(θ), as `PolyDot`
shows. Its result is Σ_il u_i v_l P_il(θ), where

    P_il(θ) = (Σ_j ψ_j(θ) A_ij)(Σ_j ψ_j(θ) B_jl)

is a trigonometric polynomial of degree s − 1, with 2s − 1 coefficients. The ψ_j are orthogonal, so
its constant term is C_il / s. Every result is therefore linear in t²(2s − 1) unknown matrices, of
which t² are the blocks of the product.

Invariants:

- A copy's weights depend only on s, t and its index.
- The first t²s copies are plain: u and v pick one stripe each, and θ picks one j.
- Angles are exact fractions of a turn until their sine is taken, so that the weights that encode
  and the equations that decode agree to the last digits.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles

from .code import Code, check_counts
from .draws import GOLDEN_TURN, unit_vectors


@dataclass(frozen=True)
class SquareCut(Code):
    """A code that cuts A into t×s blocks and B into s×t."""

    s: int = 1
    t: int = 2

    def __post_init__(self) -> None:
        check_counts(self, "s", "t")

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.t, self.s, self.t


@dataclass(frozen=True)
class PolyDot(SquareCut):
    """Cuts A into t×s blocks and B into s×t, so that any t²(2s−1) results give AB.

    ``s=1`` is a polynomial code and ``t=1`` is MatDot. Each copy has unit vectors u, v and an
    angle θ, and ψ_j is the trigonometric polynomial that is 1 at 2πj/s and 0 at the other such
    angles::

        left = Σ_ij u_i ψ_j(θ) A_ij        right = Σ_jl ψ_j(θ) v_l B_jl

    Keeping u, v and θ apart avoids the Vandermonde system of the one-variable form, and with it
    the loss of all accuracy beyond a few dozen copies.

    >>> import numpy as np
    >>> code = PolyDot(s=2, t=2)
    >>> code.threshold
    12
    >>> job = code.encode([[1, 2], [3, 4]], [[5, 6], [7, 8]])
    >>> job.decode({i: np.matmul(*job.copy(i)) for i in range(5, 17)})
    array([[19, 22],
           [43, 50]])
    """

    @property
    def threshold(self) -> int:
        """How many results, from any copies, determine the product (equation 1)."""
        return self.t**2 * (2 * self.s - 1)

    @property
    def plain_copies(self) -> int:
        """The copies below this index are unmixed blocks; together they too give the product."""
        return self.t**2 * self.s

    def weights(self, index: int) -> tuple[Array, Array]:
        left, right, _ = _coefficients(self, index)
        return left, right

    @property
    def _plain(self) -> range:
        return range(self.plain_copies)

    def _equations(self, indices: list[int]) -> tuple[Array, Array]:
        results = np.array([_coefficients(self, index).result for index in indices])
        return results, np.eye(self.threshold)[:: 2 * self.s - 1]


class Coefficients(NamedTuple):
    left: Doubles  # The weights of A's blocks.
    right: Doubles  # The weights of B's blocks.
    result: Doubles  # The weights of the k unknown matrices in this copy's result.


@lru_cache(maxsize=4096)
def _coefficients(code: PolyDot, index: int) -> Coefficients:
    s, t = code.s, code.t
    if index < code.plain_copies:
        block, inner = divmod(index, s)
        row, column = divmod(block, t)
        u, v = np.eye(1, t, row)[0], np.eye(1, t, column)[0]
        turn = Fraction(inner, s)
    else:
        u, v = unit_vectors(index, t)
        turn = (index - code.plain_copies + 1) * GOLDEN_TURN % 1
    psi = np.array([_cardinal(turn - Fraction(j, s), s) for j in range(s)])
    waves = [_sin_pi(2 * f * turn + shift) for f in range(1, s) for shift in (Fraction(1, 2), 0)]
    # The constant term of P_il is C_il / s. Dividing by s makes C_il itself the first unknown.
    result = np.outer(np.outer(u, v), np.array([1.0, *waves]) / s)
    return Coefficients(np.outer(u, psi), np.outer(psi, v), result.ravel())


def _cardinal(turn: Fraction, s: int) -> float:
    """ψ_0 at the angle 2π·turn: 1 at angle 0, and 0 at the other multiples of 2π/s."""
    return 1.0 if turn == 0 else _sin_pi(s * turn) / (s * _sin_pi(turn))


def _sin_pi(x: Fraction) -> float:
    """sin(πx), with x reduced exactly before it is rounded to a float."""
    nearest = round(x)
    return math.sin(math.pi * (x - nearest)) * (-1 if nearest % 2 else 1)
