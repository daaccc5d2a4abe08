"""Work stealing, the usual answer to uneven servers: equal tiles go to whichever server is free.

A tile is one cell here, so it is run on a coarse grid.
"""

import math
from collections import Counter

from skydot.coding.internal import Area
from skydot.runtime._core.strategy import TaskState

from .tiles.base import TileStrategy
from .tiles.cells import CellTracker


class WorkStealing(TileStrategy[CellTracker]):
    """Each server holds two tiles. When none is left, idle servers repeat the least tried one."""

    tracker_type = CellTracker

    def assign(self) -> float:
        workers = [each for each in self.table.workers if each.present]
        # A task is overtaken if its server has answered a later one, which suggests it was lost.
        running = [task for each in workers for task in each.queue if not task.overtaken]
        if all(task.state is TaskState.LATE for task in running):
            running = []  # Assume that they are all lost, and issue their cells again.
        tries = Counter((task.tile.top, task.tile.left) for task in running)
        held, cells = Counter(task.server for task in running), self.tracker.missing()
        for tiles_each in (1, 2):
            for worker in workers:
                if held[worker.name] < tiles_each:
                    cell = min(cells, key=lambda each: tries.get(each, 0))
                    if tries[cell] and tiles_each == 2:
                        break  # Only idle servers repeat a tile.
                    self.tracker.issue(worker, Area.of(cell), spare=True)
                    tries[cell] += 1
                    held[worker.name] += 1
        return math.inf  # There is no need to be called again before the next event.
