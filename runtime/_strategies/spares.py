"""Spare work at the end of a stream, in case the last results are lost or slow.

Repeating a tile helps only if that very tile turns out to be late. A mixture is a coded copy over
all the cells that are still out, and can stand in for any one of them, so it needs no guess at who
will be late. Tiles are repeated instead where too many cells are out, where the tolerance leaves no
room for mixtures, or where mixing would take longer than multiplying.
"""

import math
from collections.abc import Iterator

import numpy as np

from skydot.coding.internal import Area, Mixture
from skydot.runtime._core.messages import MASTER
from skydot.runtime._core.strategy import TaskState

from .tiles.cells import CellTracker
from .tiles.cutting import cut_tile, unknown_part
from .tiles.sizing import LEAST_GAIN_S
from .tiles.task import TileTask
from .tiles.workers import Worker

_MOST_MIXED_CELLS = 48
_NOTICEABLE_LOSS = 0.04
_CAUTION = 1.5  # Spares cover the expected losses, and this many standard deviations more.
_MOST_REPEATS, _DEPTH = 3, 3
_CELL = Area(0, 1, 0, 1)


def send_spares(tracker: CellTracker) -> None:
    if tracker.queue.cells or not tracker.primary:
        return
    spares = _Spares(tracker)
    spares.against_losses()
    spares.against_slowness()


class _Spares:
    def __init__(self, tracker: CellTracker) -> None:
        self._tracker, self._table = tracker, tracker.table
        self._primary = [each for each in tracker.primary.values() if each.server != MASTER]
        self._mixed = sum(
            each.state in (TaskState.EXPECTED, TaskState.RETURNED) for each in tracker.mixed
        )
        self._bands: tuple[tuple[int, ...], tuple[int, ...]] | None = None  # Those to mix.
        few = len(self._primary) > 1 and tracker.unknown <= _MOST_MIXED_CELLS
        if few and tracker.setup.most_amplification > 4 * tracker.unknown:
            rows, columns = (
                tuple(sorted(set(each))) for each in zip(*tracker.missing(), strict=True)
            )
            self._bands = rows, columns

    def against_losses(self) -> None:
        """Send as many spares as the servers' measured losses call for."""
        by_name = self._table.by_name
        risks = [(each, by_name[each.server].estimate.loss) for each in self._primary]
        risks = [(task, loss) for task, loss in risks if loss > _NOTICEABLE_LOSS]
        if not risks:
            return
        if self._bands:
            mean = sum(task.tile.size * loss for task, loss in risks)
            variance = sum(task.tile.size**2 * loss * (1 - loss) for task, loss in risks)
            arriving = 1 - min(0.5, max(loss for _, loss in risks))
            wanted = (mean + _CAUTION * math.sqrt(variance)) / arriving
            by_s = max(task.late_s for task, _ in risks)
            while self._mixed + 0.5 < wanted and (worker := next(self._soonest(_DEPTH), None)):
                if not self._mix(worker, by_s):
                    return
            return
        for task, loss in risks:
            while (repeats := task.backed_up // task.tile.size) < _MOST_REPEATS:
                worker = next(self._soonest(_DEPTH), None)
                if loss ** (1 + repeats) < _NOTICEABLE_LOSS or worker is None:
                    break
                if not self._repeat(worker, task, task.late_s):
                    break

    def against_slowness(self) -> None:
        """Have idle workers cover the tile that may come last, if they would be back sooner."""
        tracker = self._tracker
        for worker in self._soonest(1):
            exposed = [each for each in self._primary if each.backed_up < each.tile.size]
            if not exposed:
                return
            last = max(exposed, key=lambda each: each.late_s)
            if worker.name == MASTER:  # It costs nothing, and takes no one's link.
                self._repeat(worker, last, math.inf)
                continue
            by_s = (last.due_s if worker.cores.full else last.late_s) - LEAST_GAIN_S
            if self._bands and self._mixing_pays(worker):
                if self._mixed >= tracker.unknown or not self._mix(worker, by_s):
                    return
            elif not self._repeat(worker, last, by_s, self._fair_part(worker, last)):
                return

    def _fair_part(self, worker: Worker, task: TileTask) -> float:
        """The cells that it should take, so that all who are free finish the tile together."""
        table = self._table
        share = table.cells_per_s[worker.index] / table.cells_per_s[table.trusted()].sum()
        return max(1.0, 2 * float(share) * task.tile.size)

    def _soonest(self, depth: int) -> Iterator[Worker]:
        """Workers with fewer tasks than that, in the order that they would finish one cell."""
        table = self._table
        indices = np.flatnonzero(table.trusted() & (table.depth < depth))
        done_s = (table.free_s(self._tracker.now_s) + table.fetch_s + table.one_cell_s)[indices]
        return (table.workers[index] for index in indices[np.argsort(done_s, kind="stable")])

    def _mixing_pays(self, worker: Worker) -> bool:
        assert self._bands
        mixing_s = self._table.mixing_s(*map(len, self._bands))
        sending_s = self._table.fetch_s[worker.index]  # No other host has its halves to pass on.
        return bool(mixing_s + sending_s < self._table.one_cell_s[worker.index] / 2)

    def _mix(self, worker: Worker, by_s: float) -> bool:
        assert self._bands
        if worker.name == MASTER or not self._in_time(worker, _CELL, by_s, mixed=True):
            return False
        mixture = Mixture(len(self._tracker.tasks), *self._bands)
        self._tracker.issue(worker, _CELL, spare=True, mixture=mixture)
        self._mixed += 1
        return True

    def _repeat(self, worker: Worker, task: TileTask, by_s: float, most: float = math.inf) -> bool:
        """Give the worker as much of a task's tile as it can finish by then."""
        area, *others = task.not_backed_up or [task.tile]
        unknown = unknown_part(area, self._tracker.known)
        tile, rest = cut_tile(unknown, most) if unknown else (area, [])
        while unknown and not self._in_time(worker, tile, by_s):
            if tile.size == 1:
                return False
            tile, rest = cut_tile(unknown, tile.size / 2)
        task.not_backed_up = rest + others
        task.backed_up += area.size - sum(each.size for each in rest)
        if unknown:
            self._tracker.issue(worker, tile, spare=True)
        return True

    def _in_time(self, worker: Worker, tile: Area, by_s: float, mixed: bool = False) -> bool:
        table, now_s = self._table, self._tracker.now_s
        has_room = worker.link.costs_nothing or table.links.has_room(worker.link)
        # The master reads no result while it sends, so spares must not pile up there.
        has_room &= table.sent_until_s < now_s + LEAST_GAIN_S
        return has_room and table.finish_s(worker, tile, now_s, mixed) < by_s
