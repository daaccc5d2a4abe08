"""How much work and data a job's tasks are, and which blocks each host has been sent.

A block is a part of an operand that travels as a whole: a band of a grid, or half of a coded copy.
It is named by its side, which is 0 for A and 1 for B, and by a number.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence

from skydot._base.arrays import Shape
from skydot.coding import Code
from skydot.coding.internal import (
    CALL_COST,
    READ_COST,
    Area,
    Grid,
    Mixture,
    has_complex_weights,
    plain_indices,
    weights_of,
)

from .messages import Work

_ONE_CELL = Area(0, 1, 0, 1)


class TaskSizes(ABC):
    """``block_bytes`` is the size of one block of A, and of one of B."""

    code: Code
    shape: Shape
    block_bytes: tuple[int, int]
    operand_bytes: int  # Of all of A and B.
    product_bytes: int

    @abstractmethod
    def operations(self, work: Work) -> float:
        """In multiply-adds, including what reading the inputs and making the call cost."""

    @abstractmethod
    def blocks(self, work: Work, side: int) -> Iterable[int]:
        """The blocks of A or of B that the work needs."""

    @abstractmethod
    def result_bytes(self, work: Work) -> int: ...


class TileSizes(TaskSizes):
    """For tiles and mixtures. ``number_bytes`` is for an entry of A, of B and of a result."""

    def __init__(self, grid: Grid, number_bytes: Sequence[int] = (8, 8, 8)) -> None:
        self.code, self.shape, self.grid = grid.code(), grid.shape, grid
        a_bytes, b_bytes, result_bytes = number_bytes
        self.block_bytes = a_bytes * grid.band_entries(0), b_bytes * grid.band_entries(1)
        self._cell_bytes = result_bytes * grid.cell_entries
        self.operand_bytes = self.band_bytes(grid.whole)
        self.product_bytes = self.result_bytes(grid.whole)

    def band_bytes(self, area: Area) -> int:
        """The size of all the bands that an area needs."""
        return sum(len(self.grid.bands(area, side)) * self.block_bytes[side] for side in (0, 1))

    def operations(self, work: Work) -> float:
        return self.grid.work(work if isinstance(work, Area) else _ONE_CELL)

    def blocks(self, work: Work, side: int) -> Iterable[int]:
        if isinstance(work, Mixture):  # Its weighted sums are blocks that no other task shares.
            return [-1 - work.number]
        assert isinstance(work, Area)
        return self.grid.bands(work, side)

    def result_bytes(self, work: Work) -> int:
        return self._cell_bytes * (work.size if isinstance(work, Area) else 1)


class CopySizes(TaskSizes):
    """For coded copies, which all have the same size: by default that for real float64 numbers."""

    def __init__(self, code: Code, shape: Shape, half_bytes: tuple[int, int] | None = None) -> None:
        m, n, p = (-(-size // parts) for size, parts in zip(shape, code.grid, strict=True))
        parts = 2 if has_complex_weights(code) else 1
        self.code, self.shape, self.copy_shape = code, shape, (m, n, p)
        self.multiply_adds = parts**2 * m * n * p
        self.block_bytes = half_bytes or (8 * parts * m * n, 8 * parts * n * p)
        self.input_bytes, self._result_bytes = sum(self.block_bytes), 8 * parts * m * p
        self.operand_bytes = 8 * shape[1] * (shape[0] + shape[2])
        self.product_bytes = 8 * shape[0] * shape[2]
        self._first_with: dict[tuple[int, bytes], int] = {}
        self._halves: dict[tuple[Work, int], int] = {}

    def operations(self, work: Work = 0) -> float:
        return self.multiply_adds + READ_COST * self.input_bytes / 8 + CALL_COST

    def blocks(self, work: Work, side: int) -> Iterable[int]:
        return [self.half(work, side)]

    def half(self, work: Work, side: int) -> int:
        """A half that several copies share has the index of the first that was asked for."""
        if (work, side) not in self._halves:
            assert isinstance(work, int)
            weights = weights_of(self.code, work)[side].astype(complex).tobytes()
            self._halves[work, side] = self._first_with.setdefault((side, weights), work)
        return self._halves[work, side]

    def plain_weights(self, half: int, side: int) -> dict[int, complex]:
        """The halves that are plain blocks and add up to this one, with their weights."""
        _, inner, columns = self.code.grid
        first, weights = plain_indices(self.code).start, weights_of(self.code, half)[side]
        found = {}
        for place in weights.nonzero()[0].tolist():
            row, column = divmod(place, columns if side else inner)
            # A plain copy that has this block; see `plain_weights` of the coding layer.
            copy = column * inner + row if side else row * columns * inner + column
            found[self.half(first + copy, side)] = complex(weights[place])
        return found

    def result_bytes(self, work: Work = 0) -> int:
        return self._result_bytes


class SentBlocks:
    """Counts the bytes that each task of a job adds to its host's link.

    A block crosses to a host only once, and counts for the host's next task.
    """

    def __init__(self, sizes: TaskSizes) -> None:
        self._sizes = sizes
        self._held: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        self._uncharged_bytes: defaultdict[str, int] = defaultdict(int)

    def add(self, host: str, side: int, blocks: Iterable[int]) -> None:
        before = len(held := self._held[host, side])
        held.update(blocks)
        self._uncharged_bytes[host] += (len(held) - before) * self._sizes.block_bytes[side]

    def charge(self, host: str, work: Work) -> int:
        for side in (0, 1):
            self.add(host, side, self._sizes.blocks(work, side))
        return self._uncharged_bytes.pop(host)
