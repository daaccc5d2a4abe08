"""Random trials of when the cells that are still out will be back.

A task is back at its predicted time, moved by a measured delay and a measured slowdown, and by some
congestion if it crosses a link. Or it is lost. Outcomes in the past are ruled out, so the longer a
task is overdue, the likelier its loss. A tile that is late is done again by others, which limits
how long its cells can take.

Arrays have a row for each trial.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding.internal import Area
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER
from skydot.runtime._core.strategy import TaskState
from skydot.runtime._core.trials import uniforms

from .cells import CellTracker
from .task import TileTask
from .workers import Worker

_TRIALS, _MOST_TILES = 64, 32  # Limits on the effort. Tiles that are due earlier are left out.
_CONGESTION = tuning.TRANSFER_SLACK * uniforms(_TRIALS, 1, 4) ** 2  # It is mostly small.


def latest_usual_s(tracker: CellTracker, task: TileTask) -> float:
    """By then it is back, unless it is among the slowest tenth of tasks."""
    variation, rate = tracker.setup.variation, tracker.table.by_name[task.server].estimate.rate
    place = int((1 - tuning.SLOWEST_SHARE) * len(variation.slowdowns))
    slower_s = (variation.slowdowns[place] - 1) * tracker.grid.work(task.tile) / rate
    return (
        task.due_s
        + slower_s
        + tuning.TRANSFER_SLACK * task.transfer_s
        + variation.extra_delays_s[place]
    )


class ArrivalTrials:
    """The trials for a job as it stands.

    Attributes:
        cells_s: When each unknown cell is back, from the tiles that are out.
        mixtures_s: When each mixture is back.
        has_all_cells: Whether ``cells_s`` has every unknown cell.
    """

    def __init__(self, tracker: CellTracker) -> None:
        self._tracker, variation = tracker, tracker.setup.variation
        places = (uniforms(_TRIALS, 2) * len(variation.slowdowns)).astype(int)
        self._extra_s = np.array(variation.extra_delays_s)[places[:, :1]]
        self._slower = np.array(variation.slowdowns)[places[:, 1:]] - 1

        tiles = heapq.nlargest(_MOST_TILES + 1, tracker.primary.values(), lambda t: t.late_s)
        self.has_all_cells = len(tiles) <= _MOST_TILES
        self._others_s = tracker.now_s if self.has_all_cells else tiles.pop().due_s
        self._columns = np.full(tracker.known.shape, -1)  # For each cell, its column of the trials.
        self._owners: list[Area] = []  # For each column, its tile.
        for task in tiles:
            unknown = ~tracker.known[task.tile.slices]
            first, count = len(self._owners), int(unknown.sum())
            self._columns[task.tile.slices][unknown] = range(first, first + count)
            self._owners += [task.tile] * count

        repeats = [t for t in tracker.duplicates.values() if t.state is TaskState.EXPECTED]
        repeats = repeats[-2 * _MOST_TILES :]
        mixed = [t for t in tracker.mixed if t.state is TaskState.EXPECTED]
        arrivals_s = self._arrivals_s([*tiles, *repeats, *mixed])
        self.cells_s = np.full((_TRIALS, len(self._owners)), np.inf)
        for task, own_s in zip(tiles, arrivals_s.T, strict=False):
            self.cover(self.cells_s, task.tile, np.minimum(own_s, self._redone_s(task)))
        for task, own_s in zip(repeats, arrivals_s.T[len(tiles) :], strict=False):
            self.cover(self.cells_s, task.tile, own_s)
        in_hand = sum(each.state is TaskState.RETURNED for each in tracker.mixed)
        self.mixtures_s = np.hstack(
            [arrivals_s[:, len(tiles) + len(repeats) :], np.zeros((_TRIALS, in_hand))]
        )

    def cover(self, cells_s: Doubles, tile: Area, arrives_s: Doubles) -> None:
        """Let a result for the tile arrive at these times."""
        columns = (own := self._columns[tile.slices])[own >= 0]
        cells_s[:, columns] = np.minimum(cells_s[:, columns], arrives_s[:, np.newaxis])

    def job_s(self, cells_s: Doubles, mixtures_s: Doubles) -> Doubles:
        """Each mixture stands in for any one cell."""
        if not (cells := cells_s.shape[1]) or not mixtures_s.shape[1]:
            return np.asarray(cells_s.max(axis=1, initial=self._others_s))
        enough_s = np.partition(np.hstack([cells_s, mixtures_s]), cells - 1)[:, cells - 1]
        return np.maximum(enough_s, self._others_s)

    def likely_last(self, cells_s: Doubles) -> tuple[Area, int]:
        """A rectangle of the cells that are expected last, and the size of their tile."""
        expected_s = cells_s.sum(axis=0)
        tile = self._owners[worst := int(expected_s.argmax())]
        columns = self._columns[tile.slices]
        last = (columns >= 0) & (expected_s[columns] == expected_s[worst])
        row, column = divmod(int(last.argmax()), tile.width)
        width = int(np.logical_and.accumulate(last[row, column:]).sum())
        height = int(np.logical_and.accumulate(last[row:, column : column + width].all(1)).sum())
        top, left = tile.top + row, tile.left + column
        return Area(top, top + height, left, left + width), tile.size

    def spare_s(self, number: int, worker: Worker, due_s: float, compute_s: float) -> Doubles:
        """When a spare would be back. Those with different numbers fare independently."""
        draws = uniforms(_TRIALS, tuning.MOST_SPARES_AT_ONCE, 1)[:, number]
        order = (uniforms(_TRIALS, tuning.MOST_SPARES_AT_ONCE, 2)[:, number] * _TRIALS).astype(int)
        arrives_s = due_s + (self._extra_s + compute_s * self._slower)[order, 0]
        return np.where(draws < self._loss(worker), np.inf, arrives_s)

    def _arrivals_s(self, tasks: Sequence[TileTask]) -> Doubles:
        tracker = self._tracker
        workers = [tracker.table.by_name[task.server] for task in tasks]
        due_s, transfer_s, compute_s, loss, calls = np.array(
            [
                (
                    t.due_s,
                    t.transfer_s,
                    tracker.grid.work(t.tile) / w.estimate.rate,
                    self._loss(w),
                    w.name != MASTER,
                )
                for t, w in zip(tasks, workers, strict=True)
            ]
        ).T
        longer_s = calls * self._extra_s + compute_s * self._slower + transfer_s * _CONGESTION
        outcomes_s = np.sort(due_s + longer_s, axis=0)
        past = (outcomes_s < tracker.now_s).sum(axis=0)
        to_come = (1 - loss) * (1 - past / _TRIALS)
        # A task keeps its draws from one event to the next, so that decisions do not waver.
        draws = uniforms(_TRIALS, 255, 3)[:, [task.number % 255 for task in tasks]]
        rows = past + (draws * (to_come + loss) / (1 - loss) * _TRIALS).astype(int)
        found_s = np.take_along_axis(outcomes_s, np.minimum(rows, _TRIALS - 1), axis=0)
        return np.where((rows < _TRIALS) | (calls == 0), found_s, np.inf)

    def _loss(self, worker: Worker) -> float:
        """Halfway between the server's own few measurements and those of all servers."""
        loss = (worker.estimate.loss + self._tracker.setup.variation.loss) / 2
        return min(loss, tuning.MOST_LOSS) * (worker.name != MASTER)

    def _redone_s(self, task: TileTask) -> float:
        """When its cells would be back if it were late, and shared among the others."""
        table = self._tracker.table
        worker = table.by_name[task.server]
        shared_s = task.tile.size / table.cells_per_s.sum()
        again_s = worker.estimate.latency_s + max(shared_s, table.one_cell_s[worker.index])
        return float(task.late_s + again_s / (1 - self._loss(worker)))
