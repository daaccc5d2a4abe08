"""Spare work at the end of a job, in case the last results are lost or slow.

Once all cells are assigned, one rule decides: spares are sent if their expected gain exceeds their
expected harm. The gain comes from random trials of when each task that is out will be back, given
that it is not back yet, drawn from the delays, slowdowns and losses that were measured. The harm is
what the spares take from the master, from links and from cores that other tasks are using.

There are two kinds of spare, and the kind that gains more is sent. A repeated tile helps only if
that very tile is late. A mixture is a coded copy over all the cells that are still out, and can
stand in for any one of them. One spare often gains nothing alone, so several are weighed together.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot.coding.internal import Area, Mixture
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER
from skydot.runtime._core.trials import cost_s

from .tiles.arrivals import ArrivalTrials, latest_usual_s
from .tiles.cells import CellTracker
from .tiles.cutting import cut_tile, unknown_part
from .tiles.workers import Worker

_CELL = Area(0, 1, 0, 1)


class _Spare(NamedTuple):
    worker: Worker
    tile: Area | None  # None for a mixture.
    job_s: Doubles  # The job's end in each trial, with this spare and those before it.
    harm_s: float


def send_spares(tracker: CellTracker) -> None:
    if tracker.primary:
        _keep_master_busy(tracker)
        if (helpers := _helpers(tracker)) and _may_gain(tracker, helpers[0][0]):
            _SparePlanner(tracker, helpers).send_best()


def next_overdue_s(tracker: CellTracker) -> float:
    """When to weigh spares again, unless an event comes first."""
    times_s = (latest_usual_s(tracker, t) + tuning.NOTICEABLE_S for t in tracker.primary.values())
    return min((each for each in times_s if each > tracker.now_s), default=math.inf)


def _keep_master_busy(tracker: CellTracker) -> None:
    """A master that computes repeats the last tile, since that costs no one anything."""
    master = tracker.table.by_name.get(MASTER)
    if master and not master.queue:
        last = max(tracker.primary.values(), key=lambda task: task.late_s)
        if tile := unknown_part(last.tile, tracker.known):
            tracker.issue(master, tile, spare=True)


def _helpers(tracker: CellTracker) -> list[tuple[float, int]]:
    """When each server that may take a spare would be back with a cell, and its index, in order."""
    table, now_s = tracker.table, tracker.now_s
    done_s = table.free_s(now_s) + table.fetch_s + table.one_cell_s
    able = table.trusted() & (table.depth <= tuning.DEPTH)
    overdue = (table.depth > 0) & (table.due_s < now_s)  # It may be the one that is in trouble.
    indices = np.flatnonzero(able & ~overdue if (able & ~overdue).any() else able)
    indices = indices[np.argsort(done_s[indices], kind="stable")][: tuning.MOST_SPARES_AT_ONCE]
    return [
        (float(done_s[index]), index)
        for index in indices.tolist()
        if (worker := table.workers[index]).name != MASTER
        and (worker.link.costs_nothing or table.links.has_room(worker.link))
    ]


def _least_gain_s(job_s: float) -> float:
    return max(tuning.NOTICEABLE_S, tuning.LEAST_GAIN * job_s)


def _may_gain(tracker: CellTracker, soonest_s: float) -> bool:
    """A quick test, which spares most small jobs the trials."""
    usual_s = [latest_usual_s(tracker, task) for task in tracker.primary.values()]
    if min(usual_s) < tracker.now_s:
        return True
    by_name, loss = tracker.table.by_name, tracker.setup.variation.loss
    at_risk_s = sum(
        max(loss, by_name[task.server].estimate.loss) * (task.late_s - tracker.now_s)
        for task in tracker.primary.values()
        if task.server != MASTER
    )
    most_gain_s = max(0.0, max(usual_s) - soonest_s) + at_risk_s / tuning.SLOWEST_SHARE / 2
    return most_gain_s > _least_gain_s(max(usual_s))


class _SparePlanner:
    def __init__(self, tracker: CellTracker, helpers: list[tuple[float, int]]) -> None:
        self._tracker, self._table, self._helpers = tracker, tracker.table, helpers
        self._trials = ArrivalTrials(tracker)
        self._cost_s = cost_s(self._trials.job_s(self._trials.cells_s, self._trials.mixtures_s))
        self._load = defaultdict[object, float](
            float
        )  # Of each machine's cores, by servers that seem busy.
        for worker in self._table.workers:
            self._load[worker.cores] += worker.estimate.load * any(
                not task.due_s - worker.estimate.latency_s < tracker.now_s < task.due_s
                for task in worker.queue
            )
        self._bands: tuple[tuple[int, ...], tuple[int, ...]] = (), ()  # Those to mix.
        if 1 < tracker.unknown <= tracker.setup.most_mixed_cells and self._trials.has_all_cells:
            rows, columns = zip(*tracker.missing(), strict=True)
            self._bands = tuple(sorted(set(rows))), tuple(sorted(set(columns)))

    def send_best(self) -> None:
        best, best_gain_s = list[_Spare](), _least_gain_s(self._cost_s)
        for spares in self._repeats(), self._mixtures():
            tried, harm_s = list[_Spare](), 0.0
            for spare in spares:
                tried.append(spare)
                harm_s += spare.harm_s
                if (gain_s := self._cost_s - cost_s(spare.job_s) - harm_s) > best_gain_s:
                    best, best_gain_s = tried.copy(), gain_s
                if self._cost_s - self._helpers[0][0] - harm_s < best_gain_s:
                    break  # Even if the job ended with the first spare, more would not pay.
        for worker, tile, _, _ in best:
            mixture = None if tile else Mixture(len(self._tracker.tasks), *self._bands)
            self._tracker.issue(worker, tile or _CELL, spare=True, mixture=mixture)

    def _repeats(self) -> Iterator[_Spare]:
        """Each repeats part of the tile that is likely to come last."""
        table, trials, cells_s = self._table, self._trials, self._trials.cells_s.copy()
        turns, planned_s = self._helpers.copy(), defaultdict[int, float](float)
        all_cells_per_s = sum(table.cells_per_s[index] for _, index in turns)
        for number in range(tuning.MOST_SPARES_AT_ONCE):
            worker = table.workers[index := turns[0][1]]
            area, cells = trials.likely_last(cells_s)
            # With that share, all helpers would finish the tile together, if it took two turns.
            tile, _ = cut_tile(area, 2 * cells * table.cells_per_s[index] / all_cells_per_s)
            compute_s = self._tracker.grid.work(tile) / worker.estimate.rate
            due_s = table.finish_s(worker, tile, self._tracker.now_s) + planned_s[index]
            trials.cover(cells_s, tile, trials.spare_s(number, worker, due_s, compute_s))
            harm_s = self._harm_s(worker, tile, table.links.missing_bytes(worker.link, tile))
            yield _Spare(worker, tile, trials.job_s(cells_s, trials.mixtures_s), harm_s)
            planned_s[index] += compute_s
            heapq.heapreplace(turns, (turns[0][0] + compute_s, index))

    def _mixtures(self) -> Iterator[_Spare]:
        table, trials, now_s = self._table, self._trials, self._tracker.now_s
        mixtures_s, turns, planned_s = (
            trials.mixtures_s,
            self._helpers.copy(),
            defaultdict[int, float](float),
        )
        mixing_s = table.mixing_s(*map(len, self._bands))
        for number in range(tuning.MOST_SPARES_AT_ONCE if self._bands[0] else 0):
            worker = table.workers[index := turns[0][1]]
            compute_s = self._tracker.grid.work(_CELL) / worker.estimate.rate
            due_s = table.finish_s(worker, _CELL, now_s + mixing_s, True) + planned_s[index]
            arrives_s = trials.spare_s(number, worker, due_s, compute_s)
            mixtures_s = np.column_stack([mixtures_s, arrives_s])
            # The master reads the bands once for all, and writes two halves for each.
            harm_s = table.mixing_s(1, 1) if number else mixing_s
            harm_s += self._harm_s(worker, _CELL, table.band_bytes(_CELL))
            yield _Spare(worker, None, trials.job_s(trials.cells_s, mixtures_s), harm_s)
            planned_s[index] += compute_s
            heapq.heapreplace(turns, (turns[0][0] + compute_s, index))

    def _harm_s(self, worker: Worker, tile: Area, new_bytes: int) -> float:
        tracker, estimate = self._tracker, worker.estimate
        harm_s = tracker.setup.tile_s
        harm_s += tuning.PRICE_OF_WASTE * self._cost_s * tile.size / tracker.cells
        if not worker.link.costs_nothing:
            harm_s += new_bytes / min(
                self._table.links.master.measured.uplink_bytes_per_s,
                worker.link.measured.downlink_bytes_per_s,
            )
        if self._load[worker.cores] + estimate.load / 2 > 1:
            harm_s += estimate.load * tracker.grid.work(tile) / estimate.rate
        return harm_s
