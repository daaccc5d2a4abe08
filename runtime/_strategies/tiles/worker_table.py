"""Predicts when each worker will be free, and when each task will be done.

A task first waits until its bands have reached its host. It then waits for the server's earlier
tasks, and is computed at the server's estimated rate. It is late once it has taken clearly longer
than that. The allowance doubles each time that its server is late again, so a server that has
merely slowed down is not given up for ever.
"""

import math
from collections import defaultdict

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.coding.internal import Area
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import MASTER, NEVER_S, Estimate, ServerJoined
from skydot.runtime._core.strategy import TaskState

from .links import Links, LinkState
from .task import TileSetup, TileTask
from .workers import SharedCores, Worker

_CELL, _ARRAYS = Area(0, 1, 0, 1), 9


def patience_s(estimate: Estimate) -> float:
    """How much longer than usual a finished result may take to come back."""
    return tuning.LEAST_SLACK_S + estimate.latency_s / 2 + 3 * estimate.jitter_s


class WorkerTable:
    """The figures for all workers are also kept in arrays, to choose quickly among thousands.

    Call `refresh` after changing a worker, which updates its entries.

    Attributes:
        cells_per_s: The cells that each worker delivers in a second.
        one_cell_s: Its time to compute and return a tile of one cell.
        fetch_s: The time for such a tile's bands to reach its host, if they are not there.
        latency_s: What a call to it takes besides that.
        due_s: When its last expected task will be back.
        depth: How many expected tasks it holds.
        sent_until_s: When the master will have sent all the tasks that were issued so far.
    """

    def __init__(self, setup: TileSetup, links: Links) -> None:
        self._setup, self.links = setup, links
        self._grid = grid = setup.grid
        self.workers: list[Worker] = []
        self.by_name: dict[str, Worker] = {}
        self.on_link: defaultdict[LinkState, list[Worker]] = defaultdict(list)
        self._cores: defaultdict[str, SharedCores] = defaultdict(SharedCores)
        self._changed_cores: dict[SharedCores, None] = {}  # A set, in a repeatable order.
        self._arrays: Doubles = np.zeros((_ARRAYS, 0))
        self._link_indices = np.zeros(0, int)
        self._name_arrays()
        self._cell_bytes = setup.number_bytes * grid.cell_entries
        # The operations for one cell: as part of a typical tile, and as a tile alone.
        tile = Area(0, min(4, grid.rows), 0, min(4, grid.columns))
        self._work_in_a_tile, self._work_alone = (
            grid.mean_work(tile) / tile.size,
            grid.mean_work(_CELL),
        )
        self.sent_until_s = 0.0
        self._bytes_alone = self.band_bytes(_CELL)

    def join(self, joined: ServerJoined, now_s: float) -> Worker:
        used_s = now_s - joined.link_unused_s
        link = self.links.of_host(joined.host, joined.estimate.link_bytes_per_s, used_s)
        if worker := self.by_name.get(joined.server):
            self.on_link[worker.link].remove(worker)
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
            worker.late_streak = tuning.MOST_BACKOFF // 2 * joined.doubted
            worker.trust = 1 / (1 + (joined.measured_ago_s / tuning.HALF_TRUST_S) ** 2)
            if joined.measured_ago_s >= NEVER_S:
                worker.most_tile_s = tuning.FIRST_TILE_S
            worker.cores.workers.append(worker)
            self.workers.append(worker)
            self.by_name[worker.name] = worker
            if len(self.workers) > self._arrays.shape[1]:
                self._arrays = np.hstack([self._arrays, np.zeros((_ARRAYS, len(self.workers) + 7))])
                self._link_indices = np.resize(self._link_indices, self._arrays.shape[1])
            self._name_arrays()
        self.on_link[link].append(worker)
        self.link_index[worker.index] = link.index
        self.refresh(worker)
        return worker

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
        uplink, downlink, _ = link.measured
        result_s = 0.0 if link.costs_nothing else self._cell_bytes / uplink
        cell_s = max(self._work_in_a_tile / estimate.rate, result_s * len(self.on_link[link]))
        self._arrays[:, worker.index] = (
            worker.useful_rate / estimate.rate / cell_s,
            self._work_alone / estimate.rate + result_s,
            0.0 if link.costs_nothing else self._bytes_alone / downlink,
            estimate.latency_s,
            max(expected, default=worker.busy_s),
            len(expected)
            * (1 if worker.proven else tuning.DEPTH),  # One tile is enough to test it.
            worker.present and worker.reliable and not worker.standing_by and not link.stalled,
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
        return np.asarray(np.maximum(self.due_s, max(now_s, self.sent_until_s) + self.latency_s))

    def band_bytes(self, area: Area) -> int:
        """The size of all the bands that an area needs."""
        sizes = self.links.band_bytes
        return sum(len(self._grid.bands(area, side)) * sizes[side] for side in (0, 1))

    def finish_s(self, worker: Worker, tile: Area, now_s: float, mixed: bool = False) -> float:
        """When its result would be back, if the tile were sent now."""
        link, estimate = worker.link, worker.estimate
        new_bytes = self._bytes_alone if mixed else self.links.missing_bytes(link, tile)
        arrives_s = max(self.sent_until_s, now_s + self.links.receiving_s(link, new_bytes))
        start_s = max(arrives_s + estimate.latency_s, float(self.due_s[worker.index]))
        return start_s + self._grid.work(tile) / estimate.rate + self._result_s(link, tile)

    def assign(self, worker: Worker, task: TileTask, now_s: float) -> None:
        link = worker.link
        task.sent_s = worker.used_s = link.used_s = now_s
        task.leaves_s = task.arrives_s = max(self.sent_until_s, now_s)
        self.sent_until_s = task.leaves_s + self._setup.tile_s
        if task.mixture:  # Its two halves go along with it.
            task.arrives_s += self.links.receiving_s(link, self._bytes_alone)
        task.awaits_bands = not task.mixture
        worker.queue.append(task)
        link.needed |= not task.spare
        self.schedule(worker, task, float(self.due_s[worker.index]), now_s)
        self.refresh(worker)

    def schedule(self, worker: Worker, task: TileTask, after_s: float, now_s: float) -> None:
        """Set when a task is due and when it is late, if those ahead of it are due ``after_s``."""
        link, estimate, bands_late_s = worker.link, worker.estimate, 0.0
        if task.awaits_bands:
            transfers = self.links.awaited(link, task.tile)
            task.arrives_s = max([now_s, task.leaves_s, *(each.due_s for each in transfers)])
            deadlines_s = (each.late_s for each in transfers if each.late_s < math.inf)
            bands_late_s = max(0.0, max(deadlines_s, default=0.0) - task.arrives_s)
            task.awaits_bands = bool(transfers)
        compute_s = self._grid.work(task.tile) / estimate.rate
        task.due_s = max(task.arrives_s + estimate.latency_s, after_s) + compute_s
        uncertain_s = compute_s + (task.arrives_s - task.sent_s if task.mixture else 0.0)
        if (
            not worker.recently_measured
        ):  # It may have slowed, and still be working on its late tiles.
            late = (each for each in worker.queue if each.state is TaskState.LATE)
            uncertain_s += sum(self._grid.work(each.tile) for each in late) / estimate.rate
        backoff = 1 if worker.reliable else 2 ** min(worker.late_streak, tuning.MOST_BACKOFF)
        slack = tuning.SLACK_ON_A_FULL_MACHINE if worker.cores.full else tuning.SLACK
        slack_s = backoff * (slack * uncertain_s + patience_s(estimate))
        result_s = self._result_s(link, task.tile)
        task.transfer_s = result_s + (not link.costs_nothing) * max(0.0, task.arrives_s - now_s)
        slack_s += bands_late_s + tuning.TRANSFER_SLACK * result_s
        task.late_s = math.inf if worker.name == MASTER else task.due_s + slack_s

    def mixing_s(self, rows: int, columns: int) -> float:
        a_bytes, b_bytes = self.links.band_bytes
        return (rows * a_bytes + columns * b_bytes) / self._setup.master_bytes_per_s

    def _result_s(self, link: LinkState, tile: Area) -> float:
        """The time of a tile's result on the way back, behind the bands that its host passes on."""
        size_bytes = link.outgoing_bytes + tile.size * self._cell_bytes
        return 0.0 if link.costs_nothing else size_bytes / link.measured.uplink_bytes_per_s

    def _name_arrays(self) -> None:
        table = self._arrays[:, : len(self.workers)]
        self.cells_per_s, self.one_cell_s, self.fetch_s, self.latency_s = table[:4]
        self.due_s, self.depth, self._reliable, self._present, self._late_streak = table[4:]
        self.link_index = self._link_indices[: len(self.workers)]
