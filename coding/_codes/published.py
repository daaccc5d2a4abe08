"""Codes from the literature that give only their weights, and rely on the general decoder."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from skydot._base import checks
from skydot._base.arrays import Array, Doubles
from skydot._base.errors import InputError

from .code import Code, check_counts
from .draws import GOLDEN_TURN, nonzero_weights, uniform
from .polydot import SquareCut


@dataclass(frozen=True)
class OrthoPoly(SquareCut):
    """Fahim and Cadambe's code: Chebyshev polynomials in place of powers.

    With ``s=1`` any t² results give AB. Otherwise it is their generalised OrthoMatDot code, which
    needs (2s − 1)(2t² − 2t + 1). The first ``nodes`` copies take the Chebyshev nodes of that
    order, as for that many servers; later ones fall between them.
    """

    nodes: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_counts(self, "nodes", least=0)

    @property
    def threshold(self) -> int:
        s, t = self.s, self.t
        return t * t if s == 1 else (2 * s - 1) * (2 * t * t - 2 * t + 1)

    def weights(self, index: int) -> tuple[Array, Array]:
        s, t, outer, inner = self.s, self.t, np.arange(self.t), np.arange(self.s)
        on_a_node = index < self.nodes
        turn = (index + 0.5) / self.nodes if on_a_node else float((index + 1) * GOLDEN_TURN % 1)
        left = np.add.outer((2 * s - 1) * outer, s - 1 - inner)
        right = np.add.outer(inner, (t if s == 1 else (2 * t - 1) * (2 * s - 1)) * outer)

        def chebyshev(degrees: Array) -> Array:
            halved = (degrees == 0) & (s > 1)
            return np.asarray(np.cos(math.pi * turn * degrees) / (1 + halved))

        return chebyshev(left), chebyshev(right)


@dataclass(frozen=True)
class _OuterCut(Code):
    """A code that cuts A into t stripes of rows, and B into t stripes of columns."""

    t: int = 2

    def __post_init__(self) -> None:
        check_counts(self, "t")

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.t, 1, self.t

    @property
    def threshold(self) -> int:
        return self.t**2


@dataclass(frozen=True)
class KhatriRao(_OuterCut):
    """Subramaniam, Heidarzadeh and Narayanan's random Khatri-Rao product code.

    Every copy has Gaussian weights of its own, so any t² results give AB with probability 1.
    """

    seed: int = 0

    def weights(self, index: int) -> tuple[Array, Array]:
        draws = map(NormalDist().inv_cdf, uniform(2 * self.t, repr((self.seed, index))).tolist())
        u, v = np.reshape(list(draws), (2, self.t))
        return u[:, np.newaxis], v[np.newaxis]


@dataclass(frozen=True)
class ProductCode(_OuterCut):
    """Lee, Suh and Ramchandran's product code: A and B each get an MDS code of their own.

    The first n² copies multiply n coded stripes of A with n of B. With luck t² results give AB,
    and any 2(t − 1)n − (t − 1)² + 1 do.
    """

    def weights(self, index: int) -> tuple[Array, Array]:
        edge = math.isqrt(index)
        along, flipped = divmod(index - edge**2, 2)
        row, column = (along, edge) if flipped else (edge, along)
        return self._stripe(row)[:, np.newaxis], self._stripe(column)[np.newaxis]

    def _stripe(self, number: int) -> Doubles:
        """The weights of one coded stripe. The first t are the stripes themselves."""
        if number < self.t:
            return np.asarray(np.eye(self.t)[number])
        return nonzero_weights(self.t, repr((number,)))


@dataclass(frozen=True)
class LubyTransform(Code):
    """A rateless LT code on A's rows, as in Mallick and others. B stays whole.

    A copy adds up a number of the ``blocks`` stripes that is drawn from Luby's robust soliton
    distribution, with his ``c`` and ``delta``. It takes somewhat more than ``blocks`` results.
    Decoding is by elimination, which succeeds whenever peeling does, and often sooner.
    """

    blocks: int = 32
    c: float = 0.1
    delta: float = 0.5
    seed: int = 0

    def __post_init__(self) -> None:
        check_counts(self, "blocks")
        checks.positive("c", self.c)
        if not checks.probability("delta", self.delta):
            raise InputError("delta must be above 0, got 0")

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.blocks, 1, 1

    @property
    def threshold(self) -> int:
        return self.blocks

    def weights(self, index: int) -> tuple[Array, Array]:
        draws = uniform(self.blocks + 1, repr((self.seed, index)))
        degree = 1 + int(np.searchsorted(_soliton_cdf(self)[:-1], draws[0]))
        chosen = draws[1:].argsort().argsort() < degree
        return chosen[:, np.newaxis].astype(float), np.ones((1, 1))


@lru_cache(maxsize=16)
def _soliton_cdf(code: LubyTransform) -> Doubles:
    """The robust soliton distribution's cumulative probabilities, for degrees from 1."""
    k, degrees = code.blocks, np.arange(1, code.blocks + 1)
    ripple = code.c * math.log(k / code.delta) * math.sqrt(k)
    spike = min(k, max(1, round(k / ripple))) if ripple else 1
    ideal = np.where(degrees == 1, 1 / k, 1 / np.maximum(1, degrees * (degrees - 1)))
    extra = np.where(degrees < spike, ripple / (degrees * k), 0.0)
    extra[spike - 1] = ripple * math.log(max(1.0, ripple / code.delta)) / k
    return np.asarray(np.cumsum(ideal + extra) / (ideal + extra).sum())
