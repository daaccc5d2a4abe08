"""One job's picture of its servers and links: what each holds, and when each will be free."""

import math
from collections import defaultdict

import numpy as np

from skydot._base.arrays import Array, Doubles
from skydot.coding.internal import Area

from .messages import MASTER, Estimate, Joined, Setup
from .tickets import State, Ticket
from .workers import FREE_LINK_BYTES_S, Link, Machine, Worker

_WINDOW_S = 0.5  # No more is put on a link than it carries in this time.
_LEAST_SLACK_S, _SLACK = 0.008, 0.7
_SLACK_ON_A_FULL_MACHINE = 1.5  # Any other program holds its servers up, and would their helpers.
_MOST_BACKOFF = 6  # Doublings.
_FRESH_S, _FIRST_TILE_S = 1.0, 0.05
_UNPROVEN_WEIGHT = 2  # Small tiles are dear, so one at a time fills a server of unknown speed.


class Crew:
    """The arrays repeat what `refresh` works out for each worker, to choose among thousands."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._grid = setup, setup.grid
        self.workers: list[Worker] = []
        self.by_name: dict[str, Worker] = {}
        self._links: dict[str, Link] = {}
        self._machines: defaultdict[str, Machine] = defaultdict(Machine)
        self._to_staff: dict[Machine, None] = {}  # A set, in a repeatable order.
        self._table: Doubles = np.zeros((8, 0))
        self._show()
        self._band_bytes = [setup.number_bytes * setup.grid.band_numbers(side) for side in (0, 1)]
        self._cell_bytes = setup.number_bytes * setup.grid.cell_numbers
        # A cell's work and bytes. In a link's territory, each band serves a few tiles.
        grid, cell = setup.grid, Area(0, 1, 0, 1)
        tile = Area(0, min(4, grid.rows), 0, min(4, grid.columns))
        band_bytes = self._bytes(self._count(tile)) / tile.size / 2
        self._in_a_tile = grid.usual_work(tile) / tile.size, self._cell_bytes + band_bytes
        self._alone = grid.usual_work(cell), self._cell_bytes + self._bytes(self._count(cell))

    def join(self, joined: Joined, now_s: float) -> Worker:
        if joined.link not in self._links:
            held = tuple(np.zeros(count, bool) for count in self._grid.band_counts)
            bytes_s, used_s = joined.estimate.link_bytes_s, now_s - joined.link_unused_s
            self._links[joined.link] = Link(joined.link, bytes_s, (held[0], held[1]), used_s)
        link = self._links[joined.link]
        if worker := self.by_name.get(joined.server):
            worker.link.workers.remove(worker)
            worker.link, worker.present = link, True
        else:
            times_s = now_s + joined.busy_s, now_s - joined.unused_s
            worker = Worker(
                joined.server,
                len(self.workers),
                link,
                self._machines[joined.machine],
                joined.estimate,
                joined.beside_master,
                *times_s,
            )
            worker.strikes = _MOST_BACKOFF // 2 * joined.doubted
            if joined.measured_ago_s > _FRESH_S:
                worker.most_tile_s, worker.measured = _FIRST_TILE_S, False
            worker.machine.workers.append(worker)
            self.workers.append(worker)
            self.by_name[worker.name] = worker
            if len(self.workers) > self._table.shape[1]:
                self._table = np.hstack([self._table, np.zeros((8, len(self.workers) + 7))])
            self._show()
        link.workers.append(worker)
        self.refresh(worker)
        return worker

    def learn(self, worker: Worker, estimate: Estimate, now_s: float) -> None:
        """A result has come, so the link is known to carry only what is still out."""
        worker.estimate, worker.measured, link = estimate, True, worker.link
        if estimate.link_bytes_s >= FREE_LINK_BYTES_S:
            return
        changed = not 0.8 < estimate.link_bytes_s / link.bytes_s < 1.25
        link.bytes_s = estimate.link_bytes_s if changed else link.bytes_s
        waiting = sum(each.link_bytes for each in link.carrying(now_s))
        link.free_s = now_s + waiting / link.bytes_s
        for each in link.workers if changed else ():
            self.refresh(each)

    def staff_machines(self, all_work: bool) -> None:
        for machine in list(self._to_staff):
            for worker in machine.staff(all_work):
                self.refresh(worker)
        self._to_staff.clear()

    def refresh(self, worker: Worker) -> None:
        self._to_staff[worker.machine] = None
        estimate, link = worker.estimate, worker.link
        expected = [t.due_s for t in worker.queue if t.state is State.EXPECTED and not t.overtaken]
        (work, moved), (alone_work, alone_bytes) = self._in_a_tile, self._alone
        cell_s = max(work / estimate.rate, moved * len(link.workers) / link.bytes_s)
        self._table[:, worker.place] = (
            worker.useful_rate / estimate.rate / cell_s,
            alone_work / estimate.rate + alone_bytes / link.bytes_s,
            estimate.latency_s,
            max(expected, default=worker.busy_s),
            len(expected) * (1 if worker.proven else _UNPROVEN_WEIGHT),
            worker.present and worker.reliable and not worker.standing_by,
            worker.present,
            worker.strikes,
        )

    def relied_on(self) -> Array:
        """The reliable workers; or if there are none, those that have been late the least."""
        if self._reliable.any() or not self._present.any():
            return np.asarray(self._reliable > 0)
        present = self._present > 0
        return np.asarray(present & (self._strikes == self._strikes[present].min()))

    def share_in_good_standing(self) -> float:
        """Of the workers that are present. The others are late, but may yet take their part."""
        late = np.count_nonzero((self._present > 0) & (self._reliable == 0) & (self._strikes > 0))
        good = max(1, int(np.count_nonzero(self._reliable)))
        return float(good / (good + late))

    def free_s(self, now_s: float) -> Doubles:
        """For each worker, when a result of no work at all would be back."""
        return np.asarray(np.maximum(self.due_s, now_s + self.latency_s))

    def new_bands(self, worker: Worker, tile: Area) -> tuple[int, int]:
        def count(side: int) -> int:
            bands = self._grid.bands(tile, side)
            return len(bands) - int(np.count_nonzero(held[side][bands.start : bands.stop]))

        held = worker.link.held
        return count(0), count(1)

    def link_bytes(self, worker: Worker, tile: Area, mixed: bool = False) -> int:
        bands = (1, 1) if mixed else self.new_bands(worker, tile)
        return self._bytes(bands) + tile.size * self._cell_bytes

    def link_opens_s(self, link: Link, size_bytes: int, now_s: float) -> float:
        """When that much may be sent."""
        if link.costs_nothing:
            return 0.0
        stuck = (t for t in link.carrying(now_s) if t.state is State.LATE and not t.overtaken)
        stuck_s = sum(each.link_bytes for each in stuck) / link.bytes_s
        return link.free_s + stuck_s - max(0.0, _WINDOW_S - size_bytes / link.bytes_s)

    def fits_window(self, link: Link, size_bytes: int) -> bool:
        return size_bytes <= _WINDOW_S * link.bytes_s / min(4, len(link.workers))

    def finish_s(self, worker: Worker, tile: Area, now_s: float, mixed: bool = False) -> float:
        """When its result would be back, if the tile were sent now."""
        link, estimate = worker.link, worker.estimate
        arrives_s = max(now_s, link.free_s) + self.link_bytes(worker, tile, mixed) / link.bytes_s
        start_s = max(arrives_s + estimate.latency_s, float(self.due_s[worker.place]))
        return start_s + self._grid.work(tile) / estimate.rate

    def assign(self, worker: Worker, ticket: Ticket, now_s: float) -> None:
        link = worker.link
        ticket.link_bytes = self.link_bytes(worker, ticket.tile, ticket.mixture is not None)
        link.free_s = max(now_s, link.free_s) + ticket.link_bytes / link.bytes_s
        ticket.sent_s, ticket.arrives_s = now_s, link.free_s
        worker.used_s = link.used_s = now_s
        for side in () if ticket.mixture else (0, 1):
            bands = self._grid.bands(ticket.tile, side)
            link.held[side][bands.start : bands.stop] = True
        worker.queue.append(ticket)
        link.boarded.add(ticket)
        link.needed |= not ticket.spare
        self.schedule(worker, ticket, float(self.due_s[worker.place]))
        self.refresh(worker)

    def schedule(self, worker: Worker, ticket: Ticket, after_s: float) -> None:
        """Work out when a ticket is due and when it is late, if what is ahead is due then."""
        estimate, compute_s = worker.estimate, self._grid.work(ticket.tile) / worker.estimate.rate
        ticket.due_s = max(ticket.arrives_s + estimate.latency_s, after_s) + compute_s
        uncertain_s = compute_s + ticket.arrives_s - ticket.sent_s
        if not worker.measured:  # It may only have slowed, and still be at its late tiles.
            late = (each for each in worker.queue if each.state is State.LATE)
            uncertain_s += sum(self._grid.work(each.tile) for each in late) / estimate.rate
        backoff = 1 if worker.reliable else 2 ** min(worker.strikes, _MOST_BACKOFF)
        slack = _SLACK_ON_A_FULL_MACHINE if worker.machine.full else _SLACK
        slack_s = backoff * (slack * uncertain_s + self.patience_s(worker))
        ticket.late_s = math.inf if worker.name == MASTER else ticket.due_s + slack_s

    def patience_s(self, worker: Worker) -> float:
        """How long a result that is computed may still take, beyond the usual."""
        return _LEAST_SLACK_S + worker.estimate.latency_s / 2 + 3 * worker.estimate.jitter_s

    def mixing_s(self, rows: int, columns: int) -> float:
        return self._bytes((rows, columns)) / self._setup.master_bytes_s

    def _count(self, area: Area) -> tuple[int, int]:
        return len(self._grid.bands(area, 0)), len(self._grid.bands(area, 1))

    def _bytes(self, bands: tuple[int, int]) -> int:
        return bands[0] * self._band_bytes[0] + bands[1] * self._band_bytes[1]

    def _show(self) -> None:
        table = self._table[:, : len(self.workers)]
        self.cells_s, self.one_cell_s, self.latency_s, self.due_s, self.depth = table[:5]
        self._reliable, self._present, self._strikes = table[5:]
