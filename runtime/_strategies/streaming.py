"""The default strategy: a stream of tiles, each sized to its server's measured speed.

If the product were split up front, the slowest server would decide when the job ends. So cells are
handed out a tile at a time. The strategy projects when the job would end if all servers worked at
their measured speeds, and gives each a part of what it could do by then (``tiles/sizing.py``). A
server that is too slow to help gets nothing. Once all cells are assigned, idle servers get spare
work against late results (`spares`). Where calls are delayed, the job may begin with a `wave`.

Across a network, each host takes its tiles from a region of its own (``tiles/balance.py``), whose
bands are sent ahead of the tiles (``tiles/region.py`` and ``tiles/links.py``).
"""

import math
from collections.abc import Iterable

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area
from skydot.runtime._core import tuning

from .spares import next_overdue_s, send_spares
from .tiles.balance import divide_grid, link_end_s, region_end_s, send_bands, take_over
from .tiles.base import TileStrategy
from .tiles.cells import CellTracker
from .tiles.cutting import cut_tile, unknown_part
from .tiles.links import LinkState
from .tiles.sizing import least_tile_s, probe, projected_end_s, tile_cells
from .tiles.task import TileSetup
from .tiles.workers import Worker
from .wave import send_wave


class Streaming(TileStrategy[CellTracker]):
    tracker_type = CellTracker

    def __init__(self, setup: TileSetup) -> None:
        super().__init__(setup)
        self._divided, self.schedule = False, "wave" if setup.wave else "stream"
        self._changed_links: dict[LinkState, None] = {}  # A set, in a repeatable order.
        self._idle_until_s: dict[LinkState, float] = {}  # Hosts that have no cells to give out.
        self._declined_until_s = 0.0  # Until then, one of those has nothing worth taking over.

    def link_changed(self, link: LinkState) -> None:
        self._changed_links[link] = None
        self._idle_until_s.pop(link, None)

    def assign(self) -> float:
        tracker, trusted = self.tracker, self.table.trusted()
        if not self._divided and tracker.queue.cells and trusted.any():
            self._divided = True
            if self.setup.wave and not tracker.tasks:
                send_wave(tracker)
                probe(tracker, trusted, max((task.due_s for task in tracker.tasks), default=0.0))
                if not tracker.queue.cells:
                    return next_overdue_s(tracker)
            else:
                divide_grid(tracker)
        _take_back_excess(tracker)
        changed, self._changed_links = self._changed_links, {}
        for link in changed:
            send_bands(tracker, link)
        if tracker.queue.cells and trusted.any():
            self._assign_queue(trusted)
        if not tracker.queue.cells:
            send_spares(tracker)
            return next_overdue_s(tracker)
        again_s = (each for each in self._idle_until_s.values() if each > tracker.now_s)
        return min(again_s, default=math.inf)

    def _assign_queue(self, trusted: Array) -> None:
        """Give tiles to the workers that need some."""
        tracker, table, now_s = self.tracker, self.table, self.tracker.now_s
        end_s = projected_end_s(tracker, trusted)
        first_s = np.where(trusted, table.latency_s + table.one_cell_s, np.inf)
        able = first_s <= max(first_s.min(), tuning.TOO_SLOW * (end_s - now_s))
        end_s = end_s if able[trusted].all() else projected_end_s(tracker, able)
        # Behind a slow link, a cell from outside its region may take longer than the whole job.
        fetched_s = first_s + table.fetch_s
        may_fetch = fetched_s <= max(fetched_s.min(), tuning.TOO_SLOW * (end_s - now_s))
        total_cells_per_s, willing = float(table.cells_per_s[able].sum()), trusted.copy()
        if not tracker.queue.returned and not tracker.queue.late:
            idle = [link.index for link, until_s in self._idle_until_s.items() if until_s > now_s]
            willing &= ~np.isin(table.link_index, idle) if idle else True
        while tracker.queue.cells and willing.any():
            free_s = table.free_s(now_s)
            about_to_idle = (free_s < now_s + 2 * table.latency_s) & (
                table.depth < tuning.MOST_DEPTH
            )
            about_to_idle &= table.due_s > now_s  # Not one that is merely overdue.
            needs_work = willing & ((table.depth < tuning.DEPTH) | about_to_idle)
            has_room = able & ((end_s - free_s) * table.cells_per_s >= tuning.LEAST_ROOM_CELLS)
            indices = np.flatnonzero(needs_work & has_room)
            if len(indices):
                indices = indices[table.depth[indices] == table.depth[indices].min()]
                indices = indices[np.argsort(-table.cells_per_s[indices], kind="stable")]
            else:  # Less than a cell each is left, so it goes to whoever would finish it first.
                done_s = np.where(willing, free_s + table.one_cell_s, np.inf)
                indices = np.flatnonzero(needs_work & (done_s <= done_s.min()))[:1]
                if not len(indices):
                    break
            for index in indices.tolist():
                worker = table.workers[index]
                own_end_s = link_end_s(tracker, worker.link)
                if self._declined_until_s > now_s:  # No other host is about to take its cells.
                    own_end_s = max(own_end_s, region_end_s(tracker, worker.link))
                room_s = max(end_s, own_end_s) - float(free_s[index])
                share = float(table.cells_per_s[index]) / total_cells_per_s
                cells = tile_cells(tracker, worker, room_s, share)
                willing[index] = self._send_tile(worker, cells, bool(may_fetch[index]))
        probe(tracker, trusted, end_s)

    def _send_tile(self, worker: Worker, cells: float, may_fetch: bool) -> bool:
        """Give the worker a tile of up to that many cells, and say whether it may want more.

        The tile comes from the first of these that has any: its host's region, failed tasks, the
        region of another host, and late tasks.
        """
        tracker, queue, link = self.tracker, self.tracker.queue, worker.link
        if link not in queue.regions:
            if may_fetch and queue.returned:
                return self._send_from(worker, cells, ((None, area) for area in queue.returned))
            resting = self._idle_until_s.get(link, 0.0) > tracker.now_s
            if resting or not take_over(tracker, link):
                if not resting and queue.regions:
                    again_s = (1 + tuning.TAKEOVER_RETRY) * tracker.now_s + least_tile_s(
                        tracker, worker
                    )
                    self._idle_until_s[link] = self._declined_until_s = again_s
                late = ((task, area) for task, areas in queue.late.items() for area in areas)
                return may_fetch and bool(queue.late) and self._send_from(worker, cells, late)
        if not queue.regions[link].next_area():
            self._idle_until_s[link] = math.inf  # Until more of its bands arrive.
            return False
        queue.put_back(link, self._issue(worker, queue.take_from(link), cells))
        return True

    def _send_from(
        self, worker: Worker, cells: float, waiting: Iterable[tuple[int | None, Area]]
    ) -> bool:
        """Cut the tile from the area that needs the fewest new bands. It may be a late task's."""
        queue, links = self.tracker.queue, self.table.links
        task, area = min(
            waiting, key=lambda each: links.missing_bytes(worker.link, each[1]) / each[1].size
        )
        queue.take(area, task)
        queue.add(self._issue(worker, area, cells), task)
        return True

    def _issue(self, worker: Worker, area: Area, cells: float) -> list[Area]:
        """Give the worker a corner of the area, and return the unknown rest."""
        if not (unknown := unknown_part(area, self.tracker.known)):
            return []
        tile, rest = cut_tile(unknown, cells)
        self.tracker.issue(worker, tile)
        return rest


def _take_back_excess(tracker: CellTracker) -> None:
    """Cancel tiles that would keep one server busy long after the others have finished."""
    table, trusted = tracker.table, tracker.table.trusted()
    while trusted.any():
        worker = table.workers[int(np.where(trusted, table.free_s(tracker.now_s), 0).argmax())]
        primary = [each for each in worker.queue if each.number in tracker.primary]
        if not primary or primary[-1].tile.size == 1:
            return
        queued_s = sum(tracker.grid.work(each.tile) for each in primary) / worker.estimate.rate
        together_s = tracker.unknown / table.cells_per_s[trusted].sum() + least_tile_s(
            tracker, worker
        )
        if min(queued_s, primary[-1].due_s - tracker.now_s) < tuning.TOO_SLOW * together_s:
            return
        tracker.cancel(primary[-1])
