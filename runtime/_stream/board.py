"""The state of a streamed job, and the few ways in which it changes."""

import heapq

import numpy as np

from skydot.coding.internal import Area, Cell, Mixture

from .backlog import Backlog, Shelf
from .crew import Crew
from .messages import Cancel, Command, Place, Send, SendMixed, Setup
from .tickets import Round, State, Ticket
from .workers import Worker

_MOST_OUT = 8  # For each server, counting late tickets.


class Board:
    """Each unknown cell is in the backlog, or is the duty of a ticket that is expected."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.grid = setup, setup.grid
        self.now_s = 0.0
        self.known = np.zeros((setup.grid.rows, setup.grid.columns), bool)
        self.unknown = self.known.size
        self.backlog, self.crew = Backlog(setup.grid.whole, self.known), Crew(setup)
        self.tickets: list[Ticket] = []
        self.rounds = [Round("start", self.unknown, 0.0)]
        self.duties: dict[int, Ticket] = {}  # Expected, and not spare.
        self.doubles: dict[int, Ticket] = {}  # Tiles that are out, and that others may finish.
        self.mixed: list[Ticket] = []
        self.commands: list[Command] = []
        self._alarms: list[tuple[float, int]] = []

    def issue(
        self, worker: Worker, tile: Area, spare: bool = False, mixture: Mixture | None = None
    ) -> Ticket:
        if len(worker.queue) >= _MOST_OUT:  # The oldest stay, in case they are only delayed.
            self.cancel(
                next(
                    each
                    for each in reversed(worker.queue)
                    if each.state is State.LATE or each.overtaken
                )
            )
        number, round = len(self.tickets), len(self.rounds)
        self.tickets.append(ticket := Ticket(number, round, worker.name, tile, mixture, spare))
        if mixture:
            self.mixed.append(ticket)
            self.commands.append(SendMixed(number, round, worker.name, mixture))
        else:
            (self.doubles if spare else self.duties)[number] = ticket
            new_bands = self.crew.new_bands(worker, tile)
            self.commands.append(Send(number, round, worker.name, tile, new_bands))
        self.crew.assign(worker, ticket, self.now_s)
        self.set_alarm(ticket)
        return ticket

    def accept(self, ticket: Ticket) -> None:
        """Take in a result, of which only the cells that are still unknown count."""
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
        """Stop expecting a ticket, though its result counts if it comes after all."""
        ticket.state, ticket.was_late = State.LATE, True
        self.crew.by_name[ticket.server].link.boarded.add(ticket)
        if self.duties.pop(ticket.number, None):
            self.doubles[ticket.number] = ticket
            self.backlog.add([ticket.tile], Shelf(ticket=ticket.number))

    def expect_again(self, ticket: Ticket) -> None:
        """A late ticket is about to start: rely on it, unless others have been given its cells."""
        if ticket.spare or self.backlog.waiting_for(ticket.number) == ticket.tile.size:
            ticket.state = State.EXPECTED
            if self.backlog.withdraw(ticket.number):
                self.duties[ticket.number] = self.doubles.pop(ticket.number)
        else:
            self.cancel(ticket)

    def cancel(self, ticket: Ticket) -> None:
        self.drop(ticket, State.CANCELLED)
        self.commands.append(Cancel(ticket.number))

    def drop(self, ticket: Ticket, state: State) -> None:
        """No result will come, so its cells go back."""
        areas = (
            [ticket.tile] if ticket.number in self.duties else self.backlog.withdraw(ticket.number)
        )
        self._close(ticket, state)
        self.backlog.add(area for area in areas if not self.known[area.slices].all())

    def reject(self, ticket: Ticket) -> None:
        ticket.state = State.REJECTED
        for part in ticket.parts:
            self.known[part.slices] = False
            self.unknown += part.size
        self.backlog.add(ticket.parts)
        ticket.parts = ()

    @property
    def steady(self) -> bool:
        """Whether no work has been late or lost."""
        return len(self.rounds) == 1

    def missing(self) -> tuple[Cell, ...]:
        return tuple((row, column) for row, column in np.argwhere(~self.known).tolist())

    def last_unknown(self) -> Cell:
        last = self.known.size - 1 - int(self.known.ravel()[::-1].argmin())
        return divmod(last, self.grid.columns)

    def note_setback(self, ticket: Ticket, cause: str) -> None:
        if ticket.round == len(self.rounds):
            self.open_round(cause)

    def open_round(self, cause: str, fallback: bool = False) -> None:
        fallback |= self.rounds[-1].fallback
        self.rounds.append(Round(cause, self.unknown, self.now_s, fallback))

    def set_alarm(self, ticket: Ticket) -> None:
        heapq.heappush(self._alarms, (ticket.late_s, ticket.number))

    def next_to_be_late(self) -> Ticket | None:
        while self._alarms:
            late_s, number = self._alarms[0]
            ticket = self.tickets[number]
            if ticket.state is State.EXPECTED and ticket.late_s == late_s:
                return ticket
            heapq.heappop(self._alarms)
        return None

    def _close(self, ticket: Ticket, state: State) -> None:
        worker = self.crew.by_name[ticket.server]
        if ticket.out:
            worker.queue.remove(ticket)
            self.crew.refresh(worker)
        ticket.state = state
        self.duties.pop(ticket.number, None)
        self.doubles.pop(ticket.number, None)


def _overlap(one: Area, other: Area) -> bool:
    rows = one.top < other.bottom and other.top < one.bottom
    return rows and one.left < other.right and other.left < one.right
