"""A product cut into small cells, of which any rectangle is a tile."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from skydot._base.arrays import Array, Shape
from skydot.coding._coder.linear_code import plain_weights
from skydot.coding._codes.code import Code
from skydot.coding._codes.stripes import Stripes

Cell = tuple[int, int]

READ_COST = 60  # BLAS takes as long to fetch and pack a number as for this many multiply-adds.
CALL_COST = 5e6
LEAST_CELL_WORK = 5e7  # A millisecond or two, like a call to a server.
_CELLS_FOR_A_SERVER, _MOST_CELLS = 128, 1 << 17
_LEAST_EDGE, _LEAST_INNER_BAND, _ALIGNMENT = 32, 256, 8
_LONG_INNER = 16


class Area(NamedTuple):
    """A rectangle of cells: rows ``top`` up to ``bottom``, columns ``left`` up to ``right``."""

    top: int
    bottom: int
    left: int
    right: int

    @staticmethod
    def of(cell: Cell) -> "Area":
        return Area(cell[0], cell[0] + 1, cell[1], cell[1] + 1)

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def size(self) -> int:
        return self.height * self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def cells(self) -> Iterator[Cell]:
        return itertools.product(range(self.top, self.bottom), range(self.left, self.right))


@dataclass(frozen=True)
class Grid:
    """A row of cells needs one band of A's rows, and a column one band of B's columns.

    With ``inner``, the inner size is cut instead. There is then one column of cells, and each is
    the product of a band of A's columns and one of B's rows; their sum is the whole product.
    """

    shape: Shape
    rows: int
    columns: int
    inner: bool = False

    @staticmethod
    def of(shape: Shape, servers: int) -> "Grid":
        m, n, p = shape
        if not m * n * p:
            return Grid(shape, 1, 1)
        work = m * n * p + READ_COST * n * (m + p)
        count = max(1.0, min(work / LEAST_CELL_WORK, _CELLS_FOR_A_SERVER * servers, _MOST_CELLS))
        if n > _LONG_INNER * max(m, p):
            return Grid(shape, _even_count(count, n // max(m, p, _LEAST_INNER_BAND)), 1, inner=True)
        columns = _even_count(min(count, math.sqrt(count * p / m)), p // _LEAST_EDGE)
        rows = _even_count(count / columns, m // _LEAST_EDGE)
        return Grid(shape, rows, _even_count(count / rows, p // _LEAST_EDGE))

    @staticmethod
    def even(shape: Shape, parts: int) -> "Grid":
        """As many bands of A as of B, where they are large enough."""
        rows, columns = (_even_count(parts, size // _LEAST_EDGE) for size in shape[::2])
        return Grid(shape, rows, columns)

    @property
    def whole(self) -> Area:
        return Area(0, self.rows, 0, self.columns)

    @cached_property
    def edges(self) -> tuple[list[int], list[int]]:
        """Where A's bands begin and end, and B's."""
        m, n, p = self.shape
        if self.inner:
            return (inner_edges := _edges(n, self.rows)), inner_edges
        return _edges(m, self.rows), _edges(p, self.columns)

    @property
    def band_counts(self) -> tuple[int, int]:
        return self.rows, self.rows if self.inner else self.columns

    @property
    def cell_numbers(self) -> int:
        return math.prod(self.cell_shape[::2])

    @cached_property
    def cell_shape(self) -> Shape:
        """The mean, of sizes that differ by a few lines."""
        m, n, p = self.shape
        return (m, n // self.rows, p) if self.inner else (m // self.rows, n, p // self.columns)

    def bands(self, area: Area, side: int) -> range:
        """Those of A (side 0) or of B that an area needs."""
        if side and not self.inner:
            return range(area.left, area.right)
        return range(area.top, area.bottom)

    def band_numbers(self, side: int) -> int:
        m, n, p = self.cell_shape
        return n * (p if side else m)

    def work(self, area: Area) -> float:
        """In multiply-adds, counting the reading that makes small and thin tiles slower."""
        read = sum(len(self.bands(area, side)) * self.band_numbers(side) for side in (0, 1))
        return CALL_COST + area.size * math.prod(self.cell_shape) + READ_COST * read

    def usual_work(self, area: Area) -> float:
        """That of an area of this shape, wherever it is."""
        return self.work(area)

    def code(self) -> "Tiles":
        if self.inner:
            return Tiles(self.rows, 1, 1, 1)
        return Tiles(1, max(self.rows, self.columns), self.rows, self.columns)


@dataclass(frozen=True, kw_only=True)
class PieceGrid(Grid):
    """One column of cells: runs of a sparse matrix's rows, or of a stack's matrices."""

    work_before: tuple[float, ...]  # For each cell, and for the end.
    numbers: tuple[int, int, int]  # In a band of A, in one of B, and in a cell's result.
    paired: bool  # Each cell has its own band of B.

    @property
    def band_counts(self) -> tuple[int, int]:
        return self.rows, self.rows if self.paired else 1

    @property
    def cell_numbers(self) -> int:
        return self.numbers[2]

    def bands(self, area: Area, side: int) -> range:
        return range(1) if side and not self.paired else range(area.top, area.bottom)

    def band_numbers(self, side: int) -> int:
        return self.numbers[side]

    def work(self, area: Area) -> float:
        return CALL_COST + self.work_before[area.bottom] - self.work_before[area.top]

    def usual_work(self, area: Area) -> float:
        return CALL_COST + area.size * self.work_before[-1] / self.rows


@dataclass(frozen=True, kw_only=True)
class KeptGrid(Grid):
    """A column of cells for each segment of a kept operand. A cell is a run of the rows that its
    segment's servers hold, and is known once ``needed`` of them have answered for it."""

    holders: tuple[tuple[str, ...], ...]
    needed: tuple[int, ...]
    cell_work: tuple[float, ...]
    tile_work: float

    @property
    def band_counts(self) -> tuple[int, int]:
        return 0, 1

    @property
    def cell_numbers(self) -> int:
        return self.shape[0] * self.shape[2] // (self.rows * sum(self.needed))

    def bands(self, area: Area, side: int) -> range:
        return range(side)

    def band_numbers(self, side: int) -> int:
        return side * self.shape[1] * self.shape[2]

    def work(self, area: Area) -> float:
        return self.tile_work + area.size * self.cell_work[area.left]

    def code(self) -> "Tiles":
        return Tiles(1, count := self.rows * sum(self.needed), count, 1)


@dataclass(frozen=True)
class Tiles(Code):
    """How a streamed product was cut: into rows×columns cells, or the inner size into ``s``.

    ``t`` is the larger of ``rows`` and ``columns``.
    """

    s: int
    t: int
    rows: int
    columns: int

    @property
    def grid(self) -> tuple[int, int, int]:
        return self.rows, self.s, self.columns

    @property
    def threshold(self) -> int:
        return math.prod(self.grid)

    def weights(self, index: int) -> tuple[Array, Array]:
        if self.s == 1:
            return Stripes(self.rows, self.columns).weights(index)
        return plain_weights(self.grid, index % self.threshold)

    @property
    def _plain(self) -> range:
        return range(self.threshold)

    @property
    def _only_plain(self) -> bool:
        return self.s > 1


def _even_count(count: float, most: int) -> int:
    """Even counts halve, as small jobs mostly have to."""
    return max(1, min(2 * round(count / 2) if count > 2 else round(count), most))


def _edges(length: int, count: int) -> list[int]:
    inside = (length * n // count // _ALIGNMENT * _ALIGNMENT for n in range(count))
    return [*inside, length]
