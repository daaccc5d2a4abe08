"""What a linear code must provide, and how the rest of the layer reads it.

A code cuts A and B into blocks. Each of its copies has two halves: a weighted sum of A's blocks,
and a weighted sum of B's. The weights are all that tells one code from another.

Every code also has *plain* copies, one for each pair of blocks A_ij and B_jl. Together they are an
ordinary block product, so the master can always finish with them. A code that does not have them
among its own copies gets them at negative indices.

Users write codes, so weights are read through `weights_of`, which checks them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.checks import whole_number
from skydot._base.errors import InputError

_LARGEST_THRESHOLD = 10_000  # Decoding solves a k×k system.


class LinearCode(ABC):
    """The abstract part of `Code`. It stands apart because `Code.encode` imports the coder."""

    @property
    @abstractmethod
    def grid(self) -> tuple[int, int, int]:
        """(rows, inner, columns): A is cut into rows×inner blocks and B into inner×columns."""

    @property
    @abstractmethod
    def threshold(self) -> int:
        """How many results are needed."""

    @abstractmethod
    def weights(self, index: int) -> tuple[ArrayLike, ArrayLike]:
        """Real or complex weights for any copy ≥ 0: a grid for A's blocks, and one for B's."""

    @property
    def _plain(self) -> range:
        """The indices of the plain copies, in the order of `plain_weights`."""
        rows, inner, columns = self.grid
        return range(-rows * inner * columns, 0)

    @property
    def _only_plain(self) -> bool:
        """Whether the code has only plain copies, so that a spare copy repeats one."""
        return False

    def _equations(self, indices: list[int]) -> tuple[Array, Array] | None:
        """The linear system for decoding these copies, if the code knows a small one.

        Where every result is a weighted sum of ``threshold`` unknown matrices, this gives two
        matrices of weights over those unknowns. The first has a row for each result, and the second
        a row for each block of the product.
        """
        return None


SomeCode = TypeVar("SomeCode", bound=LinearCode)


def plain_indices(code: LinearCode) -> range:
    return code._plain  # noqa: SLF001


def only_plain(code: LinearCode) -> bool:
    return code._only_plain  # noqa: SLF001


class Weights(NamedTuple):
    left: Array  # One weight for each of A's blocks, row by row.
    right: Array


def check_code(code: SomeCode) -> SomeCode:
    if not isinstance(code, LinearCode):
        raise InputError(f"code must be a PolyDot or another Code, got {code!r}")
    if not isinstance(code, Hashable):
        raise InputError(f"{code} must be hashable; make its dataclass frozen")
    if len(code.grid) != 3:
        raise InputError(f"the grid of {code} must be (rows, inner, columns), got {code.grid!r}")
    for count in code.grid:
        whole_number("each part of a code's grid", count, 1)
    copies = max(whole_number("a code's threshold", code.threshold, 1), len(plain_indices(code)))
    if copies > _LARGEST_THRESHOLD:
        raise InputError(f"{code} needs {copies:,} copies, and the limit is {_LARGEST_THRESHOLD:,}")
    return code


def plain_weights(grid: tuple[int, int, int], number: int) -> tuple[Array, Array]:
    """The weights of a plain copy, which is one pair A_ij and B_jl.

    The pairs are numbered by the product's block (i, l), row by row, and within a block by j.
    """
    rows, inner, columns = grid
    block, j = divmod(number, inner)
    row, column = divmod(block, columns)
    left, right = np.zeros((rows, inner)), np.zeros((inner, columns))
    left[row, j] = right[j, column] = 1
    return left, right


@lru_cache(maxsize=4096)
def weights_of(code: LinearCode, index: int) -> Weights:
    """A copy's weights, checked and flattened. The arrays are cached, so do not change them."""
    plain = plain_indices(code)
    if index in plain:
        return Weights(*(half.ravel() for half in plain_weights(code.grid, index - plain.start)))
    try:
        halves = [np.asarray(half) for half in code.weights(index)]
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{code} has no weights for copy {index}: {error}") from error
    for half, shape in zip(halves, (code.grid[:2], code.grid[1:]), strict=False):
        if len(halves) != 2 or half.shape != tuple(shape) or half.dtype.kind not in "biufc":
            raise InputError(
                f"{code} must give copy {index} two arrays of weights, of shapes {code.grid[:2]} "
                f"and {code.grid[1:]}, but gave {[each.shape for each in halves]}"
            )
        if not np.isfinite(half).all():
            raise InputError(f"{code} gives copy {index} weights that are not finite")
    return Weights(*(half.ravel().astype(np.result_type(half, np.float64)) for half in halves))


def has_complex_weights(code: LinearCode) -> bool:
    return any(half.dtype.kind == "c" for half in weights_of(code, 0))


def known_equations(code: LinearCode, indices: list[int]) -> tuple[Array, Array] | None:
    """The code's own `_equations`, or None if it has none that can be trusted.

    A subclass that changes the grid, threshold or weights of a built-in code inherits equations
    that no longer hold. They count only if no more derived class has redefined one of those.
    """
    defining = {"grid", "threshold", "weights", "plain_copies", "_equations"}
    latest = next(kind for kind in type(code).__mro__ if defining & vars(kind).keys())
    return code._equations(indices) if "_equations" in vars(latest) else None  # noqa: SLF001
