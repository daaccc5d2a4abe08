"""How large a worker's next tile is, so that all finish together.

Each worker gets about half of what it could still do by the job's projected end. Tiles therefore
begin large, which suits BLAS, and then shrink, so that little depends on any one server at the end.
The older a server's measurement is, the smaller its first tile.
"""

import math

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER

from .tracker import TaskTracker
from .worker_table import patience_s
from .workers import Worker

_MOST_LOOKED_AT = 8  # A limit on the effort of the search.


def projected_end_s(tracker: TaskTracker, working: Array) -> float:
    """The job's finishing time if the unassigned cells could be split freely among the workers.

    They are split in proportion to the speeds of those marked ``working``, leaving out any that are
    busy beyond that time.
    """
    cells_per_s, free_s = (
        tracker.table.cells_per_s[working],
        tracker.table.free_s(tracker.now_s)[working],
    )
    while True:
        end_s = float((tracker.unassigned + cells_per_s @ free_s) / cells_per_s.sum())
        early = free_s <= end_s
        if early.all() or not early.any():
            return end_s
        cells_per_s, free_s = cells_per_s[early], free_s[early]


def tile_cells(tracker: TaskTracker, worker: Worker, room_s: float, share: float) -> float:
    """The size of a worker's next tile.

    ``room_s`` is its free time until the job's projected end, and ``share`` its share of the speed
    of all workers.
    """
    if worker.name == MASTER and share > 0.9:
        return min(tracker.unassigned, tracker.setup.most_tile_cells)
    if worker.queue and not worker.reliable:  # It may only be slow, and have enough to do.
        return 1
    most_s = max(worker.most_tile_s, all_served_s(tracker))
    least_s = min(worthwhile_s(tracker, worker, tracker.now_s + room_s), most_s)
    part = (
        tuning.STEADY_TILE_SHARE if tracker.setup.steady and tracker.steady else tuning.TILE_SHARE
    )
    part *= worker.trust * tracker.table.share_in_good_standing()
    tile_s = max(least_s, min(room_s * part, most_s))
    if room_s - tile_s < least_s / 2:
        tile_s = room_s
    return max(
        1.0,
        min(tile_s * float(tracker.table.cells_per_s[worker.index]), tracker.setup.most_tile_cells),
    )


def worthwhile_s(tracker: TaskTracker, worker: Worker, job_s: float) -> float:
    """The shortest tile worth sending. Shorter ones cost more in calls than they save."""
    fixed_s = (
        tuning.TILE_OVERHEAD_WORK + tracker.grid.mean_work(Area(0, 0, 0, 0))
    ) / worker.estimate.rate
    balanced_s = math.sqrt(fixed_s * max(0.0, job_s))
    return max(least_tile_s(tracker, worker), tuning.LEAST_TILE_SHARE_OF_JOB * job_s, balanced_s)


def least_tile_s(tracker: TaskTracker, worker: Worker) -> float:
    """The shortest tile that keeps a server from waiting for the network or for the master."""
    least_s = tuning.LEAST_TILE_ON_A_FULL_MACHINE_S if worker.cores.full else tuning.LEAST_TILE_S
    return max(least_s, worker.estimate.latency_s, all_served_s(tracker))


def all_served_s(tracker: TaskTracker) -> float:
    """The time in which the master can send each worker a tile, with as long again to spare."""
    return 2 * len(tracker.table.workers) * tracker.setup.tile_s


def probe(tracker: TaskTracker, trusted: Array, end_s: float) -> None:
    """Now and then, send one spare cell to a server that gets no work, in case it has recovered."""
    table, now_s = tracker.table, tracker.now_s
    too_slow = table.latency_s + table.fetch_s + table.one_cell_s > end_s
    idle = np.flatnonzero((table.depth == 0) & (too_slow | ~trusted))
    for index in np.roll(idle, len(tracker.tasks))[:_MOST_LOOKED_AT]:
        worker = table.workers[index]
        if worker.standing_by and not too_slow[index]:
            continue
        link, cell_s = worker.link, float(table.one_cell_s[index])
        link_s = float(table.fetch_s[index])
        gap_s = min(
            max(tuning.LEAST_PROBE_GAP_S, tuning.PROBE_RARITY * cell_s), tuning.MOST_PROBE_GAP_S
        )
        if worker.cores.full:  # A probe takes a core from the job, which has servers enough.
            gap_s = tuning.MOST_PROBE_GAP_S
        elif not worker.reliable:
            gap_s = min(
                gap_s, 2**worker.late_streak * (link_s + cell_s + patience_s(worker.estimate))
            )
        if (
            not worker.reliable
            and worker.used_s < 0
            and end_s > tuning.PROBE_RARITY * (link_s + cell_s)
        ):
            gap_s = 0  # It was late for an earlier job, and this one is long.
        # Probes may take only a small share of a link's time. On a link that the job needs, its
        # servers take turns. Any other link must first have rested.
        link_gap_s = tuning.PROBE_RARITY * link_s
        if now_s - link.used_s < link_gap_s - 1e-3:
            gap_s = max(gap_s, link_gap_s * len(table.on_link[link])) if link.needed else math.inf
        rested = now_s - worker.used_s > gap_s
        if (
            rested
            and worker.present
            and worker.name != MASTER
            and (cell := tracker.spare_cell(worker))
        ):
            tracker.issue(worker, cell, spare=True)
            if gap_s:
                return
