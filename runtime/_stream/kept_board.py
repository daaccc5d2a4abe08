"""The state of a job on a kept operand, where each cell needs several of its holders."""

import numpy as np

from skydot._base.arrays import Array
from skydot.coding.internal import Area, KeptGrid, Mixture

from .ledger import Ledger
from .messages import MASTER, Decode, Place, Setup
from .tickets import State, Ticket
from .workers import Worker


class Coverage:
    """One segment's, with a row for each holder. The last is the master, who counts for all."""

    def __init__(self, column: int, holders: tuple[str, ...], needed: int, cells: int) -> None:
        self.column, self.needed = column, needed
        self.names = *holders, MASTER
        self.worth = np.array([*[1] * len(holders), needed])
        self.answered = np.zeros((len(self.names), cells), bool)
        self.expected = np.zeros((len(self.names), cells), int)  # A count of tickets.
        self.recount()

    def recount(self) -> None:
        self.asked = self.answered | (self.expected > 0)
        self.unknown = np.maximum(0, self.needed - self.worth @ self.answered)
        self.surplus = self.worth @ self.asked - self.needed  # Below 0, what is yet to be dealt.
        self.undealt = int(np.maximum(0, -self.surplus).sum())


class KeptBoard(Ledger):
    def __init__(self, setup: Setup, grid: KeptGrid) -> None:
        super().__init__(setup, grid.rows * sum(grid.needed))
        layouts = enumerate(zip(grid.holders, grid.needed, strict=True))
        self.segments = [Coverage(column, *layout, grid.rows) for column, layout in layouts]
        self.held_by: dict[str, list[tuple[Coverage, int]]] = {}
        for segment in self.segments:
            for row, name in enumerate(segment.names):
                self.held_by.setdefault(name, []).append((segment, row))

    @property
    def undealt(self) -> int:
        return sum(each.undealt for each in self.segments)

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> Ticket:
        ticket = super().issue(worker, tile, spare)
        self._expect(ticket, 1)
        return ticket

    def accept(self, ticket: Ticket) -> None:
        self.drop(ticket, State.RETURNED)
        segment, row, cells = self._place_of(ticket)
        new = (segment.unknown[cells] > 0) & ~segment.answered[row, cells]
        ticket.parts = tuple(
            Area(cells.start + first, cells.start + stop, segment.column, segment.column + 1)
            for first, stop in runs(new)
        )
        self._answer(ticket, True)
        self.commands.append(Place(ticket.number, ticket.parts))
        for worker in filter(None, map(self.crew.by_name.get, segment.names)):
            for other in list(worker.queue):
                if other.tile.left == segment.column and not self._is_wanted(other):
                    self.cancel(other)

    def give_up(self, ticket: Ticket) -> None:
        super().give_up(ticket)
        self._expect(ticket, -1)

    def expect_again(self, ticket: Ticket) -> None:
        segment, row, cells = self._place_of(ticket)
        if ((segment.surplus[cells] < 0) & ~segment.asked[row, cells]).mean() > 0.5:
            ticket.state = State.EXPECTED
            self._expect(ticket, 1)
        else:
            self.cancel(ticket)

    def drop(self, ticket: Ticket, state: State) -> None:
        if ticket.state is State.EXPECTED:
            self._expect(ticket, -1)
        self._close(ticket, state)

    def reject(self, tickets: list[Ticket]) -> None:
        for ticket in tickets:
            self._answer(ticket, False)
            ticket.state, ticket.parts = State.REJECTED, ()

    def decode(self) -> Decode | None:
        return None if self.unknown else Decode((), ())

    def spare_cell(self, worker: Worker) -> Area | None:
        for segment, row in self.held_by[worker.name]:
            for cell in np.flatnonzero((segment.unknown > 0) & ~segment.asked[row])[-1:].tolist():
                if segment.surplus[cell] >= 0:  # Or the cell would wait for it.
                    return Area.of((cell, segment.column))
        return None

    def start_master(self, master: Worker) -> None:
        self.issue(master, Area(0, 1, 0, 1))

    def servers_can_finish(self) -> bool:
        for segment in self.segments:
            workers = map(self.crew.by_name.get, segment.names)
            present = np.array([bool(each and each.present) for each in workers])
            if (segment.worth @ (segment.answered | present[:, np.newaxis]) < segment.needed).any():
                return False
        return True

    def _is_wanted(self, ticket: Ticket) -> bool:
        segment, row, cells = self._place_of(ticket)
        return bool(((segment.unknown[cells] > 0) & ~segment.answered[row, cells]).any())

    def _expect(self, ticket: Ticket, change: int) -> None:
        segment, row, cells = self._place_of(ticket)
        segment.expected[row, cells] += change
        segment.recount()

    def _answer(self, ticket: Ticket, answered: bool) -> None:
        segment, row, _ = self._place_of(ticket)
        self.unknown -= int(segment.unknown.sum())
        for part in ticket.parts:
            segment.answered[row, part.top : part.bottom] = answered
        segment.recount()
        self.unknown += int(segment.unknown.sum())

    def _place_of(self, ticket: Ticket) -> tuple[Coverage, int, slice]:
        segment = self.segments[ticket.tile.left]
        return segment, segment.names.index(ticket.server), ticket.tile.slices[0]


def runs(flags: Array) -> list[tuple[int, int]]:
    """Where each run of true values starts and stops."""
    marks = [False, *flags.tolist(), False]
    edges = [n for n in range(len(marks) - 1) if marks[n] != marks[n + 1]]
    return list(zip(edges[::2], edges[1::2], strict=True))
