"""The default strategy: a stream of tiles, each sized to its server's measured speed.

If the product were split up front, the slowest server would decide when the job ends. So cells are
handed out a tile at a time. The strategy projects when the job would end if all servers worked at
their measured speeds, and gives each a part of what it could do by then (``tiles/sizing.py``). A
server that is too slow to help gets nothing. Once all cells are assigned, idle servers get spare
work against late results (`spares`).
"""

import math

import numpy as np

from skydot.coding.internal import Area

from .spares import send_spares
from .tiles.base import TileStrategy
from .tiles.cells import CellTracker
from .tiles.queue import cut_tile
from .tiles.sizing import DEPTH, LEAST_ROOM_CELLS, least_tile_s, probe, projected_end_s, tile_cells
from .tiles.workers import Worker

_MOST_EXCESS = 2  # A server's tiles may take this many times as long as all the rest of the job.
_TOO_SLOW = 2  # A server is left out if one cell takes it this many times the rest of the job.
_DEPTH_UNDER_LATENCY = 4  # The most tiles for a server whose calls take long.


class Streaming(TileStrategy[CellTracker]):
    tracker_type = CellTracker

    def assign(self) -> float:
        _take_back_excess(self.tracker)
        opens_s = _assign_queue(self.tracker)
        send_spares(self.tracker)
        return opens_s


def _assign_queue(tracker: CellTracker) -> float:
    """Give tiles to the workers that need some. Gives when a full link will take more, if any."""
    table, now_s, opens_s = tracker.table, tracker.now_s, math.inf
    trusted = table.trusted()
    if not tracker.queue.cells or not trusted.any():
        return opens_s
    end_s = projected_end_s(tracker, trusted)
    # Behind a slow link, a first cell may take longer than the whole job.
    first_s = np.where(trusted, table.latency_s + table.one_cell_s, np.inf)
    able = first_s <= max(first_s.min(), _TOO_SLOW * (end_s - now_s))
    end_s = end_s if able[trusted].all() else projected_end_s(tracker, able)
    total_cells_per_s, willing = float(table.cells_per_s[able].sum()), trusted.copy()
    while tracker.queue.cells:
        free_s = table.free_s(now_s)
        about_to_idle = (free_s < now_s + 2 * table.latency_s) & (
            table.depth < _DEPTH_UNDER_LATENCY
        )
        about_to_idle &= table.due_s > now_s  # Not one that is merely overdue.
        needs_work = willing & ((table.depth < DEPTH) | about_to_idle)
        has_room = able & ((end_s - free_s) * table.cells_per_s >= LEAST_ROOM_CELLS)
        indices = np.flatnonzero(needs_work & has_room)
        if len(indices):
            indices = indices[table.depth[indices] == table.depth[indices].min()]
            indices = indices[np.argsort(-table.cells_per_s[indices], kind="stable")]
        else:  # Less than a cell each is left, so it goes to whoever would finish it first.
            done_s = np.where(trusted, free_s + table.one_cell_s, np.inf)
            indices = np.flatnonzero(needs_work & (done_s <= done_s.min()))[:1]
            if not len(indices):
                break
        for index in indices.tolist():
            worker, room_s = table.workers[index], end_s - float(free_s[index])
            share = float(table.cells_per_s[index]) / total_cells_per_s
            wait_s = _send_tile(tracker, worker, tile_cells(tracker, worker, room_s, share), share)
            if wait_s > now_s:
                willing[index], opens_s = False, min(opens_s, wait_s)
    probe(tracker, trusted, end_s)
    return opens_s


def _take_back_excess(tracker: CellTracker) -> None:
    """CancelTask tiles that would keep one server busy long after the others have finished."""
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
        if min(queued_s, primary[-1].due_s - tracker.now_s) < _MOST_EXCESS * together_s:
            return
        tracker.cancel(primary[-1])


def _send_tile(tracker: CellTracker, worker: Worker, cells: float, share: float) -> float:
    """Send the worker a tile if its link has room now. Gives the time when it has room."""
    table, link, queue = tracker.table, worker.link, tracker.queue

    def cost(area: Area) -> float:
        return table.link_bytes(worker, area) / area.size

    claim = max(cells, queue.cells * min(0.5, share * len(link.workers)))
    found = queue.next_area(None if link.costs_nothing else link.name, claim, cost)
    if found is None:
        return 0.0
    area, key = found
    tile, rest = cut_tile(area, cells)
    while tile.size > 1 and not table.fits_window(link, table.link_bytes(worker, tile)):
        tile, rest = cut_tile(area, tile.size / 2)
    opens_s = table.link_opens_s(link, table.link_bytes(worker, tile), tracker.now_s)
    if opens_s > tracker.now_s:
        queue.add([area], key)
    else:
        queue.add(rest, key)
        tracker.issue(worker, tile)
    return opens_s
