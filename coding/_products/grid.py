"""How a streamed product is cut up, and what each part costs. A grid holds no matrices.

The problem: servers differ in speed, so the scheduler needs pieces of work of any size. It must
also know which data a piece needs, and how long it should take.

The idea: cut the product once into small *cells*. Any rectangle of cells, an `Area`, can be sent as
a *tile*. The operands are cut into *bands* to match:

                B's bands
               0   1   2   3
    A's    0 |   |   |   |   |     The tile Area(top=1, bottom=3, left=1, right=3)
    bands  1 |   | # | # |   |     needs bands 1 and 2 of A,
           2 |   | # | # |   |     and bands 1 and 2 of B.

`Grid` describes a dense product, `PieceGrid` a sparse one or a stack, and `KeptGrid` a product with
a kept operand.

Invariants:

- Work is counted in dense multiply-adds. Calls and reads are converted to that unit.
- Side 0 is A and side 1 is B.
- Job logs store the fields of the grids and of `Area` by name, so those names must not change.
"""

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
CALL_COST = 5e6  # The overhead of one tile, in multiply-adds.
LEAST_CELL_WORK = 5e7  # This takes a millisecond or two, as a call to a server does.
_CELLS_FOR_A_SERVER, _MOST_CELLS = 128, 1 << 17
_LEAST_EDGE, _LEAST_INNER_BAND, _ALIGNMENT = 32, 256, 8
_LONG_INNER = 16  # The inner size is cut if it is over this many times both other sizes.


class Area(NamedTuple):
    """A rectangle of cells. As in a slice, ``bottom`` and ``right`` are just past its end."""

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
    """The cells of a dense product. Cell (i, j) is band i of A's rows times band j of B's columns.

    With ``inner``, the inner size is cut instead. There is then one column of cells. Cell i is band
    i of A's columns times band i of B's rows, and the product is the sum of all cells.
    """

    shape: Shape
    rows: int
    columns: int
    inner: bool = False

    @staticmethod
    def of(shape: Shape, servers: int) -> "Grid":
        """Choose a grid with many cells for each server, but none too small to be worth a call."""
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
        """A grid with about ``parts`` bands of A and of B, or fewer if they would be too narrow."""
        rows, columns = (_even_count(parts, size // _LEAST_EDGE) for size in shape[::2])
        return Grid(shape, rows, columns)

    def coarser(self, cells: int) -> "Grid":
        """The same product in at most that many cells, cut so that they need the fewest bytes."""
        m, _, p = self.shape
        if self.inner:
            return Grid(self.shape, min(cells, self.rows), 1, inner=True)
        cuts = (
            (_at_most(rows, m // _LEAST_EDGE), _at_most(cells // rows, p // _LEAST_EDGE))
            for rows in range(1, cells + 1)
        )
        return Grid(self.shape, *min(cuts, key=lambda cut: m / cut[0] + p / cut[1]))

    @property
    def whole(self) -> Area:
        return Area(0, self.rows, 0, self.columns)

    @cached_property
    def edges(self) -> tuple[list[int], list[int]]:
        """The indices at which the bands begin, followed by the end, for A and for B."""
        m, n, p = self.shape
        if self.inner:
            return (inner_edges := _edges(n, self.rows)), inner_edges
        return _edges(m, self.rows), _edges(p, self.columns)

    @property
    def cell_entries(self) -> int:
        """How many numbers are in a cell's result."""
        return math.prod(self.cell_shape[::2])

    @cached_property
    def cell_shape(self) -> Shape:
        """The mean (m, n, p) of a cell. Actual cells differ from it by a few lines."""
        m, n, p = self.shape
        return (m, n // self.rows, p) if self.inner else (m // self.rows, n, p // self.columns)

    def bands(self, area: Area, side: int) -> range:
        """The bands of A (side 0) or of B (side 1) that an area needs."""
        if side and not self.inner:
            return range(area.left, area.right)
        return range(area.top, area.bottom)

    def band_entries(self, side: int) -> int:
        """How many numbers are in one band of A (side 0) or of B (side 1)."""
        m, n, p = self.cell_shape
        return n * (p if side else m)

    def work(self, area: Area) -> float:
        """The cost of an area as one tile, with the call and the reading of its bands.

        Those two make small or thin tiles slower for each cell.
        """
        read = sum(len(self.bands(area, side)) * self.band_entries(side) for side in (0, 1))
        return CALL_COST + area.size * math.prod(self.cell_shape) + READ_COST * read

    def mean_work(self, area: Area) -> float:
        """The mean cost of a tile of this shape, over all the places where it could lie."""
        return self.work(area)

    def code(self) -> "Tiles":
        """The cut in the form of a code, for the job's report."""
        if self.inner:
            return Tiles(self.rows, 1, 1, 1)
        return Tiles(1, max(self.rows, self.columns), self.rows, self.columns)


@dataclass(frozen=True, kw_only=True)
class PieceGrid(Grid):
    """One column of cells, each a run of a sparse matrix's rows or of a stack's matrices.

    Pieces travel packed as bytes, so sizes here count bytes.
    """

    work_before: tuple[float, ...]  # The total work before each cell, and then of all cells.
    numbers: tuple[int, int, int]  # The mean bytes of a band of A, a band of B, and a result.
    paired: bool  # Whether each cell has its own band of B. Otherwise all share the whole of B.

    @property
    def cell_entries(self) -> int:
        return self.numbers[2]

    def bands(self, area: Area, side: int) -> range:
        return range(1) if side and not self.paired else range(area.top, area.bottom)

    def band_entries(self, side: int) -> int:
        return self.numbers[side]

    def work(self, area: Area) -> float:
        return CALL_COST + self.work_before[area.bottom] - self.work_before[area.top]

    def mean_work(self, area: Area) -> float:
        return CALL_COST + area.size * self.work_before[-1] / self.rows


@dataclass(frozen=True, kw_only=True)
class KeptGrid(Grid):
    """The cells of a product with a kept operand, in one column for each segment.

    A cell is a run of rows in the block that each of the segment's servers holds. It is complete
    once ``needed`` of those servers have computed it.
    """

    holders: tuple[tuple[str, ...], ...]  # For each segment, the servers that hold it.
    needed: tuple[int, ...]  # For each segment, how many results complete a cell.
    cell_work: tuple[float, ...]  # For each segment, the work of one cell on one server.
    tile_work: float  # The overhead of a tile of any size.

    @property
    def cell_entries(self) -> int:
        return self.shape[0] * self.shape[2] // (self.rows * sum(self.needed))

    def bands(self, area: Area, side: int) -> range:
        return range(side)

    def band_entries(self, side: int) -> int:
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
    """Round a count, and limit it to between 1 and ``most``.

    Above 2 it is rounded to an even number, because a small job usually has to be split in halves.
    """
    return max(1, min(2 * round(count / 2) if count > 2 else round(count), most))


def _at_most(count: int, most: int) -> int:
    return max(1, min(count, most))


def _edges(length: int, count: int) -> list[int]:
    """Cut a length into ``count`` nearly equal bands, which begin at multiples of `_ALIGNMENT`."""
    inside = (length * n // count // _ALIGNMENT * _ALIGNMENT for n in range(count))
    return [*inside, length]
