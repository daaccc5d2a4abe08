"""The cells that no one is expected to deliver, and cutting tiles from them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area

Key = TypeVar("Key")

_OVERSIZE = 1.3  # A tile may exceed its order by this much, rather than leave a sliver.


def carve(area: Area, cells: float) -> tuple[Area, list[Area]]:
    """A squarish corner of about that many cells, and the rest, nearest first."""
    rest: list[Area] = []
    while area.size > max(1, _OVERSIZE * cells):
        top, bottom, left, right = area
        short, long = sorted((area.height, area.width))
        length = math.sqrt(cells) if short * short > 2 * cells else cells / short
        cut = max(1, long // max(2, round(long / max(1.0, length))))
        if long * short <= 2 * cells:
            cut = max(1, min(long - 1, round(cells / short)))
        if area.height >= area.width:
            area, other = Area(top, top + cut, left, right), Area(top + cut, bottom, left, right)
        else:
            area, other = Area(top, bottom, left, left + cut), Area(top, bottom, left + cut, right)
        rest.insert(0, other)
    return area, rest


def unknown_part(area: Area, known: Array) -> Area | None:
    """The least rectangle that holds all its unknown cells."""
    inside = known[area.slices]
    if not inside.any():
        return area
    rows, columns = (np.flatnonzero(~inside.all(axis)).tolist() for axis in (1, 0))
    if not rows:
        return None
    top, left = area.top, area.left
    return Area(top + rows[0], top + rows[-1] + 1, left + columns[0], left + columns[-1] + 1)


class Shelf(NamedTuple):
    """Where some cells wait: in a link's territory, or as what a late ticket was for."""

    link: str | None = None
    ticket: int | None = None


class Backlog:
    """Late tickets' cells are given out last, since they may come after all."""

    def __init__(self, whole: Area, known: Array) -> None:
        self.cells = 0
        self._known = known
        self._territories: defaultdict[str | None, list[Area]] = defaultdict(list)
        self._late: dict[int, list[Area]] = {}
        self.add([whole])

    def add(self, areas: Iterable[Area], shelf: Shelf = Shelf()) -> None:  # noqa: B008
        if areas := list(areas):
            self.cells += sum(area.size for area in areas)
            if shelf.ticket is None:
                self._territories[shelf.link][:0] = areas
            else:
                self._late.setdefault(shelf.ticket, [])[:0] = areas

    def waiting_for(self, ticket: int) -> int:
        """How many of a late ticket's cells have not been given to others."""
        return sum(area.size for area in self._late.get(ticket, ()))

    def withdraw(self, ticket: int) -> list[Area]:
        self.cells -= self.waiting_for(ticket)
        return self._late.pop(ticket, [])

    def next_area(
        self, link: str | None, claim: float, cost: Callable[[Area], float]
    ) -> tuple[Area, Shelf] | None:
        """Take the area to cut a link's next tile from; `add` the rest back to its shelf.

        A link keeps to a territory, so that its tiles share their bands. When that is used up it
        claims some cells of another's, where ``cost`` is least.
        """
        while self.cells:
            if link not in self._territories and self._territories:
                self._claim(link, claim, cost)
            if link in self._territories:
                area, shelf = self._pop(self._territories, link), Shelf(link)
            else:
                ticket = next(iter(self._late))
                area, shelf = self._pop(self._late, ticket), Shelf(ticket=ticket)
            if unknown := unknown_part(area, self._known):
                return unknown, shelf
        return None

    def _claim(self, link: str | None, cells: float, cost: Callable[[Area], float]) -> None:
        farthest = ((areas[-1].size, owner or "") for owner, areas in self._territories.items())
        owners = [owner or None for _, owner in heapq.nlargest(4, farthest)]
        owner = min(owners, key=lambda each: cost(carve(self._territories[each][-1], cells)[0]))
        claimed, rest = carve(self._pop(self._territories, owner, -1), cells)
        self.add(rest, Shelf(owner))
        self.add([claimed], Shelf(link))

    def _pop(self, shelves: dict[Key, list[Area]], key: Key, place: int = 0) -> Area:
        area = shelves[key].pop(place)
        if not shelves[key]:
            del shelves[key]
        self.cells -= area.size
        return area
