"""The state of a job whose cells any worker can do."""

import numpy as np

from skydot.coding.internal import Area, Cell, Mixture, recovery

from .backlog import Backlog, Shelf, carve
from .ledger import Ledger
from .messages import Decode, Place, Setup
from .tickets import State, Ticket
from .workers import Worker


class Board(Ledger):
    """Each unknown cell is in the backlog, or is the duty of a ticket that is expected."""

    def __init__(self, setup: Setup) -> None:
        self.known = np.zeros((setup.grid.rows, setup.grid.columns), bool)
        super().__init__(setup, self.known.size)
        self.backlog = Backlog(setup.grid.whole, self.known)
        self.duties: dict[int, Ticket] = {}  # Expected, and not spare.
        self.doubles: dict[int, Ticket] = {}  # Tiles that are out, and that others may finish.
        self.mixed: list[Ticket] = []

    @property
    def undealt(self) -> int:
        return self.backlog.cells

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> Ticket:
        ticket = super().issue(worker, tile, spare, mixture)
        if mixture:
            self.mixed.append(ticket)
        else:
            (self.doubles if spare else self.duties)[ticket.number] = ticket
        return ticket

    def accept(self, ticket: Ticket) -> None:
        self._close(ticket, State.RETURNED)
        self.backlog.withdraw(ticket.number)
        if ticket.mixture:
            return
        known, tile = self.known[ticket.tile.slices], ticket.tile
        new = (Area.of(cell) for cell in tile.cells() if not self.known[cell])
        ticket.parts = tuple(new) if known.any() else (tile,)
        known[...] = True
        self.unknown -= sum(part.size for part in ticket.parts)
        self.commands.append(Place(ticket.number, ticket.parts))
        for other in list(self.doubles.values()):
            if _overlap(other.tile, tile) and self.known[other.tile.slices].all():
                self.cancel(other)
        if ticket.spare or ticket.was_late:
            for other in list(self.duties.values()):
                if _overlap(other.tile, tile) and self.known[other.tile.slices].all():
                    self.cancel(other)

    def give_up(self, ticket: Ticket) -> None:
        super().give_up(ticket)
        if self.duties.pop(ticket.number, None):
            self.doubles[ticket.number] = ticket
            self.backlog.add([ticket.tile], Shelf(ticket=ticket.number))

    def expect_again(self, ticket: Ticket) -> None:
        if ticket.spare or self.backlog.waiting_for(ticket.number) == ticket.tile.size:
            ticket.state = State.EXPECTED
            if self.backlog.withdraw(ticket.number):
                self.duties[ticket.number] = self.doubles.pop(ticket.number)
        else:
            self.cancel(ticket)

    def drop(self, ticket: Ticket, state: State) -> None:
        areas = (
            [ticket.tile] if ticket.number in self.duties else self.backlog.withdraw(ticket.number)
        )
        self._close(ticket, state)
        self.backlog.add(area for area in areas if not self.known[area.slices].all())

    def reject(self, tickets: list[Ticket]) -> None:
        for ticket in tickets:
            for part in ticket.parts:
                self.known[part.slices] = False
                self.unknown += part.size
            self.backlog.add(ticket.parts)
            ticket.state, ticket.parts = State.REJECTED, ()
        for ticket in self.mixed:  # They do not cover the cells that are now unknown again.
            if ticket.out:
                self.cancel(ticket)
        self.mixed.clear()

    def decode(self) -> Decode | None:
        if not self.unknown:
            return Decode((), ())
        mixed = {t.number: t.mixture for t in self.mixed if t.mixture and t.state is State.RETURNED}
        if len(mixed) >= self.unknown:
            found = recovery(list(mixed.values()), missing := self.missing())
            if found and found.amplification <= self.setup.most_amplification:
                return Decode(tuple(mixed), missing)
        return None

    def missing(self) -> tuple[Cell, ...]:
        return tuple((row, column) for row, column in np.argwhere(~self.known).tolist())

    def spare_cell(self, worker: Worker) -> Area:
        last = self.known.size - 1 - int(self.known.ravel()[::-1].argmin())
        return Area.of(divmod(last, self.grid.columns))

    def start_master(self, master: Worker) -> None:
        share = float(self.crew.cells_s[master.place] / self.crew.cells_s.sum())
        area, _ = self.backlog.next_area(None, 1, lambda _: 0) or (self.grid.whole, None)
        tile, rest = carve(area, max(1.0, min(share * area.size / 3, self.setup.most_tile_cells)))
        self.backlog.add(rest)
        self.issue(master, tile)

    def servers_can_finish(self) -> bool:
        return bool(self.crew.relied_on().any())

    def _close(self, ticket: Ticket, state: State) -> None:
        super()._close(ticket, state)
        self.duties.pop(ticket.number, None)
        self.doubles.pop(ticket.number, None)


def _overlap(one: Area, other: Area) -> bool:
    rows = one.top < other.bottom and other.top < one.bottom
    return rows and one.left < other.right and other.left < one.right
