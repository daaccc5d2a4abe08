"""The cells that one host is to compute, and the order in which their bands go there.

A region is a rectangle. Its bands are sent so that the part that can be computed, which is called
*open*, grows as a square from the top left corner:

    +-------+----+------+
    | taken |    |      |     Taken cells are in tiles already, or are ready to be cut into tiles.
    +-------+    |      |     Whenever none is ready, the next strip of the open part is taken. So
    |    open    |      |     strips are thin while the servers wait for the link, and wide when
    +------------+      |     the link is ahead of them.
    |                   |
    +-------------------+

Another host may take over rows from the bottom, columns from the right, or cells that are ready.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from skydot.coding.internal import Area

from .cutting import cut_tile

_READY_OFFERED = 3  # A limit on the effort of the search.


class Offer(NamedTuple):
    """A part that a region could give up, and the region's rectangle and ready cells without it."""

    part: Area
    area: Area
    ready: list[Area]


class Region:
    def __init__(self, area: Area) -> None:
        self.area, self.cells = area, area.size
        self.ready: list[Area] = []
        self._open = self._taken = area._replace(bottom=area.top, right=area.left)

    @property
    def all_open(self) -> bool:
        return self._open == self.area or not self.area.size

    def open_all(self) -> None:
        self._open = self.area

    def open_next(self, missing_bytes: Callable[[Area], int]) -> Area:
        """Open the row or the column that adds the most cells for each byte, and give it."""
        top, bottom, left, right = self._open
        row, column = Area(bottom, bottom + 1, left, right), Area(top, bottom, right, right + 1)
        if not self._open.size:
            self._open = Area.of((top, left))
            return self._open
        row_pays = row.size * missing_bytes(column) >= column.size * missing_bytes(row)
        if right == self.area.right or (bottom < self.area.bottom and row_pays):
            self._open = self._open._replace(bottom=bottom + 1)
            return row
        self._open = self._open._replace(right=right + 1)
        return column

    def next_area(self) -> Area | None:
        """The area that `take` would give."""
        return self.ready[0] if self.ready else self._next_strip()

    def take(self) -> Area:
        """Take out the next open area. `put_back` what is left of it."""
        area = self.ready.pop(0) if self.ready else self._take_strip()
        self.cells -= area.size
        return area

    def put_back(self, areas: list[Area]) -> None:
        self.ready[:0] = areas
        self.cells += sum(each.size for each in areas)

    def offers(self, most_cells: float) -> Iterator[Offer]:
        """Parts of several sizes and shapes, from those that the host would come to last."""
        while self.all_open and self._next_strip():
            self.ready.append(self._take_strip())
        area, taken = self.area, self._taken
        for rest, part in _far_slices(
            area, area.bottom - taken.bottom, area.right - taken.right, most_cells
        ):
            yield Offer(part, rest, self.ready)
        for number in range(len(self.ready))[-_READY_OFFERED:]:
            whole, others = self.ready[number], self.ready[:number] + self.ready[number + 1 :]
            for rest, part in _far_slices(whole, whole.height, whole.width, most_cells):
                yield Offer(part, area, [*others, rest] if rest.size else others)
            for cells in _doublings(int(min(most_cells, max(whole.height, whole.width)))):
                part, rests = cut_tile(whole, cells)
                yield Offer(part, area, others + rests)

    def give_up(self, offer: Offer) -> None:
        _, self.area, self.ready = offer
        self.cells -= offer.part.size
        bottom, right = (
            min(self._open.bottom, self.area.bottom),
            min(self._open.right, self.area.right),
        )
        self._open = self._open._replace(bottom=bottom, right=right)

    def _next_strip(self) -> Area | None:
        taken, opened = self._taken, self._open
        below = Area(taken.bottom, opened.bottom, taken.left, taken.right)
        beside = Area(taken.top, taken.bottom, taken.right, opened.right)
        strip = max(below, beside, key=lambda each: each.size) if taken.size else opened
        return strip if strip.size else None

    def _take_strip(self) -> Area:
        strip, taken = self._next_strip(), self._taken
        assert strip
        bottom, right = max(taken.bottom, strip.bottom), max(taken.right, strip.right)
        self._taken = taken._replace(bottom=bottom, right=right)
        return strip


def _far_slices(
    area: Area, rows: int, columns: int, most_cells: float
) -> Iterator[tuple[Area, Area]]:
    """Ways to cut off up to that many of the last rows or columns: the rest, and the part."""
    if not area.size:
        return
    for count in _doublings(min(rows, max(1, int(most_cells / area.width)))):
        yield area._replace(bottom=area.bottom - count), area._replace(top=area.bottom - count)
    for count in _doublings(min(columns, max(1, int(most_cells / area.height)))):
        yield area._replace(right=area.right - count), area._replace(left=area.right - count)


def _doublings(most: int) -> list[int]:
    """The number, and its halves down to 1."""
    return [most >> shift for shift in range(most.bit_length())]
