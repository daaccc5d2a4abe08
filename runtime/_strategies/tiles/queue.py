"""The cells that wait to be assigned.

A band crosses a host's link only once, so a host's tiles should lie together. Most cells therefore
wait in the `Region` of one host. The others have come back from a task, and any host may take them.
"""

from collections.abc import Iterable, Iterator

from skydot.coding.internal import Area, Grid

from .links import LinkState
from .region import Offer, Region


class TileQueue:
    """Each unknown cell that no task is expected to deliver is in here once.

    Attributes:
        cells: How many wait in all. Some may have become known meanwhile.
        returned: The cells of tasks that failed. At the start it is the whole grid.
        late: The cells of each late task. They are given out last, since they may come after all.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self.cells = grid, grid.whole.size
        self.regions: dict[LinkState, Region] = {}
        self.returned: list[Area] = [grid.whole]
        self.late: dict[int, list[Area]] = {}

    def add(self, areas: Iterable[Area], late_task: int | None = None) -> None:
        if areas := list(areas):
            self.cells += sum(area.size for area in areas)
            waiting = self.returned if late_task is None else self.late.setdefault(late_task, [])
            waiting[:0] = areas

    def take(self, area: Area, late_task: int | None = None) -> None:
        """Take out an area that was added."""
        self.cells -= area.size
        (waiting := self.returned if late_task is None else self.late[late_task]).remove(area)
        if late_task is not None and not waiting:
            del self.late[late_task]

    def waiting_for(self, task: int) -> int:
        """How many of a late task's cells have not been given to others."""
        return sum(area.size for area in self.late.get(task, ()))

    def withdraw(self, task: int) -> list[Area]:
        """Take a late task's cells out of the queue."""
        self.cells -= self.waiting_for(task)
        return self.late.pop(task, [])

    def add_region(self, link: LinkState, area: Area) -> None:
        """For a host that has none."""
        self.regions[link] = region = Region(area)
        self.cells += area.size
        if link.costs_nothing:
            region.open_all()

    def take_from(self, link: LinkState) -> Area:
        """Take the next open area from a host's region. What is left of it must be `put_back`."""
        area = self.regions[link].take()
        self.cells -= area.size
        return area

    def put_back(self, link: LinkState, areas: list[Area]) -> None:
        self.regions[link].put_back(areas)
        self.cells += sum(area.size for area in areas)
        if not self.regions[link].cells:
            del self.regions[link]

    def hand_over(self, offer: Offer, owner: LinkState, taker: LinkState) -> None:
        self.regions[owner].give_up(offer)
        self.cells -= offer.part.size
        self.put_back(owner, [])
        self.add_region(taker, offer.part)

    def will_need(self, side: int, band: int) -> Iterator[LinkState]:
        """The hosts whose regions have that band of A or of B."""
        bands = self._grid.bands
        return (link for link, region in self.regions.items() if band in bands(region.area, side))
