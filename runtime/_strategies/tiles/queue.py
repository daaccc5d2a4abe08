"""The cells that wait to be assigned, and cutting tiles from them.

A band crosses a host's link only once, so a host's tiles should lie together and share their bands.
Each host therefore has a region of the grid, and takes its tiles from there. When its region is
used up, it takes over a part of another's. Hosts whose links cost nothing share one region.
"""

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


def cut_tile(area: Area, cells: float) -> tuple[Area, list[Area]]:
    """A nearly square tile of about that many cells from a corner; and the rest, nearest first."""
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
    """The smallest rectangle that holds all its unknown cells."""
    inside = known[area.slices]
    if not inside.any():
        return area
    rows, columns = (np.flatnonzero(~inside.all(axis)).tolist() for axis in (1, 0))
    if not rows:
        return None
    top, left = area.top, area.left
    return Area(top + rows[0], top + rows[-1] + 1, left + columns[0], left + columns[-1] + 1)


class QueueKey(NamedTuple):
    """Where some cells wait: in the region of a link's host, or as the cells of a late task."""

    link: str | None = None
    task: int | None = None


class TileQueue:
    """Late tasks' cells are given out last, since they may come after all."""

    def __init__(self, whole: Area, known: Array) -> None:
        self.cells = 0
        self._known = known
        self._regions: defaultdict[str | None, list[Area]] = defaultdict(list)
        self._late: dict[int, list[Area]] = {}
        self.add([whole])

    def add(self, areas: Iterable[Area], key: QueueKey = QueueKey()) -> None:  # noqa: B008
        if areas := list(areas):
            self.cells += sum(area.size for area in areas)
            if key.task is None:
                self._regions[key.link][:0] = areas
            else:
                self._late.setdefault(key.task, [])[:0] = areas

    def waiting_for(self, task: int) -> int:
        """How many of a late task's cells have not been given to others."""
        return sum(area.size for area in self._late.get(task, ()))

    def withdraw(self, task: int) -> list[Area]:
        """Take a late task's cells out of the queue."""
        self.cells -= self.waiting_for(task)
        return self._late.pop(task, [])

    def next_area(
        self, link: str | None, claim: float, cost: Callable[[Area], float]
    ) -> tuple[Area, QueueKey] | None:
        """Take the area to cut a link's next tile from; `add` the rest back under its key.

        If the link's region is used up, it first takes about ``claim`` cells from another region,
        where ``cost`` is least.
        """
        while self.cells:
            if link not in self._regions and self._regions:
                self._claim(link, claim, cost)
            if link in self._regions:
                area, key = self._pop(self._regions, link), QueueKey(link)
            else:
                task = next(iter(self._late))
                area, key = self._pop(self._late, task), QueueKey(task=task)
            if unknown := unknown_part(area, self._known):
                return unknown, key
        return None

    def _claim(self, link: str | None, cells: float, cost: Callable[[Area], float]) -> None:
        farthest = ((areas[-1].size, owner or "") for owner, areas in self._regions.items())
        owners = [owner or None for _, owner in heapq.nlargest(4, farthest)]
        owner = min(owners, key=lambda each: cost(cut_tile(self._regions[each][-1], cells)[0]))
        claimed, rest = cut_tile(self._pop(self._regions, owner, -1), cells)
        self.add(rest, QueueKey(owner))
        self.add([claimed], QueueKey(link))

    def _pop(self, lists: dict[Key, list[Area]], key: Key, index: int = 0) -> Area:
        area = lists[key].pop(index)
        if not lists[key]:
            del lists[key]
        self.cells -= area.size
        return area
