"""Predicts when each worker will be free, and when each task will be done.

A task first crosses its host's link, behind the tasks that are on it already. It then waits for the
server's earlier tasks, and is computed at the server's estimated rate. It is late once it has taken
clearly longer than that. The allowance doubles each time that its server is late again, so a server
that has merely slowed down is not given up for ever.

What has been put on a link cannot be taken back. So a link is given no more than it can carry in a
short window of time.
"""

import math
from collections import defaultdict

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.coding.internal import Area
from skydot.runtime._core.messages import MASTER, Estimate, ServerJoined
from skydot.runtime._core.strategy import TaskState

from .task import TileSetup, TileTask
from .workers import FREE_LINK_BYTES_PER_S, LinkState, SharedCores, Worker

_WINDOW_S = 0.5
_LEAST_SLACK_S, _SLACK = 0.008, 0.7  # A task may overrun by this time, plus this share.
# Where all cores are busy, any other program delays a server, and would delay a spare task too.
_SLACK_ON_A_FULL_MACHINE = 1.5
_MOST_BACKOFF = 6  # Doublings.
_FRESH_S, _FIRST_TILE_S = 1.0, 0.05  # A server not measured for that long gets a tile this short.
_UNPROVEN_WEIGHT = 2  # A server of unknown speed counts as fully loaded with one task.


class WorkerTable:
    """The figures for all workers are also kept in arrays, to choose quickly among thousands.

    Call `refresh` after changing a worker, which updates its entries.

    Attributes:
        cells_per_s: The cells that each worker delivers in a second.
        one_cell_s: Its time to fetch and compute a tile of one cell.
        latency_s: What a call to it takes besides that.
        due_s: When its last expected task will be back.
        depth: How many expected tasks it holds.
    """

    def __init__(self, setup: TileSetup) -> None:
        self._setup, self._grid = setup, setup.grid
        self.workers: list[Worker] = []
        self.by_name: dict[str, Worker] = {}
        self._links: dict[str, LinkState] = {}
        self._cores: defaultdict[str, SharedCores] = defaultdict(SharedCores)
        self._changed_cores: dict[SharedCores, None] = {}  # A set, in a repeatable order.
        self._arrays: Doubles = np.zeros((8, 0))
        self._name_arrays()
        self._band_bytes = [setup.number_bytes * setup.grid.band_entries(side) for side in (0, 1)]
        self._cell_bytes = setup.number_bytes * setup.grid.cell_entries
        # The operations and bytes for one cell: as part of a typical tile, and as a tile alone.
        # Within a host's region, about half of a tile's bands are there already.
        grid, cell = setup.grid, Area(0, 1, 0, 1)
        tile = Area(0, min(4, grid.rows), 0, min(4, grid.columns))
        band_bytes = self._bytes(self._count(tile)) / tile.size / 2
        self._in_a_tile = grid.mean_work(tile) / tile.size, self._cell_bytes + band_bytes
        self._alone = grid.mean_work(cell), self._cell_bytes + self._bytes(self._count(cell))

    def join(self, joined: ServerJoined, now_s: float) -> Worker:
        if joined.host not in self._links:
            bytes_per_s, used_s = joined.estimate.link_bytes_per_s, now_s - joined.link_unused_s
            self._links[joined.host] = LinkState(joined.host, bytes_per_s, used_s)
        link = self._links[joined.host]
        if worker := self.by_name.get(joined.server):
            worker.link.workers.remove(worker)
            worker.link, worker.present = link, True
        else:
            times_s = now_s + joined.busy_s, now_s - joined.unused_s
            worker = Worker(
                joined.server,
                len(self.workers),
                link,
                self._cores[joined.machine],
                joined.estimate,
                joined.beside_master,
                *times_s,
            )
            worker.late_streak = _MOST_BACKOFF // 2 * joined.doubted
            if joined.measured_ago_s > _FRESH_S:
                worker.most_tile_s, worker.measured = _FIRST_TILE_S, False
            worker.cores.workers.append(worker)
            self.workers.append(worker)
            self.by_name[worker.name] = worker
            if len(self.workers) > self._arrays.shape[1]:
                self._arrays = np.hstack([self._arrays, np.zeros((8, len(self.workers) + 7))])
            self._name_arrays()
        link.workers.append(worker)
        self.refresh(worker)
        return worker

    def learn(self, worker: Worker, estimate: Estimate, now_s: float) -> None:
        """Take a new estimate. It came with a result, so the link's backlog is corrected too."""
        worker.estimate, worker.measured, link = estimate, True, worker.link
        if estimate.link_bytes_per_s >= FREE_LINK_BYTES_PER_S:
            return
        changed = not 0.8 < estimate.link_bytes_per_s / link.bytes_per_s < 1.25
        link.bytes_per_s = estimate.link_bytes_per_s if changed else link.bytes_per_s
        waiting = sum(each.link_bytes for each in link.carrying(now_s))
        link.free_s = now_s + waiting / link.bytes_per_s
        for each in link.workers if changed else ():
            self.refresh(each)

    def choose_active(self, all_work: bool) -> None:
        for cores in list(self._changed_cores):
            for worker in cores.choose_active(all_work):
                self.refresh(worker)
        self._changed_cores.clear()

    def refresh(self, worker: Worker) -> None:
        self._changed_cores[worker.cores] = None
        estimate, link = worker.estimate, worker.link
        expected = [
            t.due_s for t in worker.queue if t.state is TaskState.EXPECTED and not t.overtaken
        ]
        (work, moved), (alone_work, alone_bytes) = self._in_a_tile, self._alone
        cell_s = max(work / estimate.rate, moved * len(link.workers) / link.bytes_per_s)
        self._arrays[:, worker.index] = (
            worker.useful_rate / estimate.rate / cell_s,
            alone_work / estimate.rate + alone_bytes / link.bytes_per_s,
            estimate.latency_s,
            max(expected, default=worker.busy_s),
            len(expected) * (1 if worker.proven else _UNPROVEN_WEIGHT),
            worker.present and worker.reliable and not worker.standing_by,
            worker.present,
            worker.late_streak,
        )

    def trusted(self) -> Array:
        """Marks the reliable workers; or if there are none, those that have been late the least."""
        if self._reliable.any() or not self._present.any():
            return np.asarray(self._reliable > 0)
        present = self._present > 0
        return np.asarray(present & (self._late_streak == self._late_streak[present].min()))

    def share_in_good_standing(self) -> float:
        """The share of the present workers that are not late. The others may yet come back."""
        late = np.count_nonzero(
            (self._present > 0) & (self._reliable == 0) & (self._late_streak > 0)
        )
        good = max(1, int(np.count_nonzero(self._reliable)))
        return float(good / (good + late))

    def free_s(self, now_s: float) -> Doubles:
        """For each worker, when it could answer a task that took no time to compute."""
        return np.asarray(np.maximum(self.due_s, now_s + self.latency_s))

    def new_bands(self, worker: Worker, tile: Area, side: int) -> tuple[int, ...]:
        """The bands of A or of B that the tile needs, and that the worker's host lacks."""
        held = worker.link.held[side]
        return tuple([band for band in self._grid.bands(tile, side) if band not in held])

    def link_bytes(self, worker: Worker, tile: Area, mixed: bool = False) -> int:
        """What a task would add to the worker's link: its new bands, and its result."""
        a_bands, b_bands = (1 if mixed else len(self.new_bands(worker, tile, n)) for n in (0, 1))
        return self._bytes((a_bands, b_bands)) + tile.size * self._cell_bytes

    def link_opens_s(self, link: LinkState, size_bytes: int, now_s: float) -> float:
        """When the link's window has room for that many bytes."""
        if link.costs_nothing:
            return 0.0
        stuck = (t for t in link.carrying(now_s) if t.state is TaskState.LATE and not t.overtaken)
        stuck_s = sum(each.link_bytes for each in stuck) / link.bytes_per_s
        return link.free_s + stuck_s - max(0.0, _WINDOW_S - size_bytes / link.bytes_per_s)

    def fits_window(self, link: LinkState, size_bytes: int) -> bool:
        return size_bytes <= _WINDOW_S * link.bytes_per_s / min(4, len(link.workers))

    def finish_s(self, worker: Worker, tile: Area, now_s: float, mixed: bool = False) -> float:
        """When its result would be back, if the tile were sent now."""
        link, estimate = worker.link, worker.estimate
        arrives_s = (
            max(now_s, link.free_s) + self.link_bytes(worker, tile, mixed) / link.bytes_per_s
        )
        start_s = max(arrives_s + estimate.latency_s, float(self.due_s[worker.index]))
        return start_s + self._grid.work(tile) / estimate.rate

    def assign(self, worker: Worker, task: TileTask, now_s: float) -> None:
        link = worker.link
        task.link_bytes = self.link_bytes(worker, task.tile, task.mixture is not None)
        link.free_s = max(now_s, link.free_s) + task.link_bytes / link.bytes_per_s
        task.sent_s, task.arrives_s = now_s, link.free_s
        worker.used_s = link.used_s = now_s
        for side in () if task.mixture else (0, 1):
            link.held[side].update(self._grid.bands(task.tile, side))
        worker.queue.append(task)
        link.recent.add(task)
        link.needed |= not task.spare
        self.schedule(worker, task, float(self.due_s[worker.index]))
        self.refresh(worker)

    def schedule(self, worker: Worker, task: TileTask, after_s: float) -> None:
        """Set when a task is due and when it is late, if those ahead of it are due ``after_s``."""
        estimate, compute_s = worker.estimate, self._grid.work(task.tile) / worker.estimate.rate
        task.due_s = max(task.arrives_s + estimate.latency_s, after_s) + compute_s
        uncertain_s = compute_s + task.arrives_s - task.sent_s
        if not worker.measured:  # It may have slowed, and still be working on its late tiles.
            late = (each for each in worker.queue if each.state is TaskState.LATE)
            uncertain_s += sum(self._grid.work(each.tile) for each in late) / estimate.rate
        backoff = 1 if worker.reliable else 2 ** min(worker.late_streak, _MOST_BACKOFF)
        slack = _SLACK_ON_A_FULL_MACHINE if worker.cores.full else _SLACK
        slack_s = backoff * (slack * uncertain_s + self.patience_s(worker))
        task.late_s = math.inf if worker.name == MASTER else task.due_s + slack_s

    def patience_s(self, worker: Worker) -> float:
        """How much longer than usual a finished result may take to come back."""
        return _LEAST_SLACK_S + worker.estimate.latency_s / 2 + 3 * worker.estimate.jitter_s

    def mixing_s(self, rows: int, columns: int) -> float:
        return self._bytes((rows, columns)) / self._setup.master_bytes_per_s

    def _count(self, area: Area) -> tuple[int, int]:
        return len(self._grid.bands(area, 0)), len(self._grid.bands(area, 1))

    def _bytes(self, bands: tuple[int, int]) -> int:
        return bands[0] * self._band_bytes[0] + bands[1] * self._band_bytes[1]

    def _name_arrays(self) -> None:
        table = self._arrays[:, : len(self.workers)]
        self.cells_per_s, self.one_cell_s, self.latency_s, self.due_s, self.depth = table[:5]
        self._reliable, self._present, self._late_streak = table[5:]
