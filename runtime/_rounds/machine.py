"""The master's decisions: events in, commands out, with no clock, no Ray and no matrices.

One rule drives it. When the results in hand can be decoded, decode. Otherwise, when they and
those still expected could not be, open a round. A remote copy stops being expected when it fails
or its deadline passes, but counts if it arrives after all.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

from skydot._base.arrays import Shape
from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot.coding import Code
from skydot.coding.internal import only_plain, plain_indices
from skydot.runtime._policy import Policy, Situation, Split

from .messages import (
    Command,
    ComputeLocally,
    DeadlinePassed,
    Decode,
    Event,
    Failed,
    Offload,
    Returned,
    StartTimer,
)


class State(Enum):
    EXPECTED = auto()
    OVERDUE = auto()
    FAILED = auto()
    RETURNED = auto()
    REJECTED = auto()


@dataclass(slots=True)
class Ticket:
    index: int
    round: int
    station: str | None  # None on the master.
    state: State = State.EXPECTED
    late: bool = False


@dataclass(frozen=True, slots=True)
class Round:
    shortfall: int
    split: Split
    cause: str  # As in `RoundReport`.
    fallback: bool  # The master's own local finish, not the policy's orders.


@dataclass(frozen=True)
class Job:
    """What the machine needs to know of a product and its cluster."""

    code: Code
    shape: Shape
    stations: Mapping[str, int]
    shortfall: Callable[[Collection[int]], int]  # Of a set of copies; 0 if it can be decoded.
    deadline_s: Callable[[int, Split], float]  # For a round whose orders name none.


class Machine:
    def __init__(self, job: Job, policy: Policy) -> None:
        self.tickets: list[Ticket] = []
        self.rounds: list[Round] = []
        self.done = False
        self.job, self._policy = job, policy
        self._in_hand: dict[int, int] = {}  # The ticket that brought each copy.
        self._next_index = 0
        self._returned_s: list[float] = []  # Of the latest round's remote copies.

    @property
    def used(self) -> tuple[int, ...]:
        """The ticket that brought each copy in hand."""
        return tuple(self._in_hand.values())

    def start(self) -> list[Command]:
        return self._advance("start")

    def handle(self, *events: Event) -> list[Command]:
        """Take events that happened together. Repeated and stale ones change nothing."""
        if self.done:
            return []
        causes = [cause for event in events if (cause := self._record(event))]
        return self._react(causes) or self._shorten_deadline(events)

    def reject(self, tickets: Collection[int]) -> list[Command]:
        """The product failed its check, so go on without these results."""
        self.done = False
        for number in tickets:
            self.tickets[number].state = State.REJECTED
        returned = (n for n, ticket in enumerate(self.tickets) if ticket.state is State.RETURNED)
        self._in_hand = {self.tickets[number].index: number for number in returned}
        return self._react(["wrong_result"])

    def _react(self, setbacks: list[str]) -> list[Command]:
        if not self.job.shortfall(self._in_hand):
            self.done = True
            return [Decode(self.used)]
        return self._advance(setbacks[0]) if setbacks else []

    def _shorten_deadline(self, events: tuple[Event, ...]) -> list[Command]:
        latest, number = self.rounds[-1], len(self.rounds)
        if not self._returned_s or not any(isinstance(event, Returned) for event in events):
            return []
        sent = sum(latest.split.offload.values())
        deadline_s = self._policy.earlier_deadline_s(number, sent, self._returned_s)
        if deadline_s is None or deadline_s >= (latest.split.deadline_s or 0):
            return []
        self.rounds[-1] = replace(latest, split=replace(latest.split, deadline_s=deadline_s))
        return [StartTimer(number, deadline_s)]

    def _record(self, event: Event) -> str | None:
        """Update the tickets, and name the setback if the event was one."""
        if isinstance(event, DeadlinePassed):
            overdue = [
                ticket
                for ticket in self.tickets
                if ticket.round == event.round and ticket.station and ticket.state is State.EXPECTED
            ]
            for ticket in overdue:
                ticket.state, ticket.late = State.OVERDUE, True
            return "deadline" if overdue else None

        ticket = self.tickets[event.ticket]
        if ticket.state in (State.RETURNED, State.REJECTED):
            return None
        if isinstance(event, Failed):
            ticket.state = State.FAILED
            return "failure"
        ticket.state = State.RETURNED
        if ticket.station and ticket.round == len(self.rounds):
            self._returned_s.append(event.after_s)
        self._in_hand.setdefault(ticket.index, event.ticket)
        # One more result can only help, except that its weights may be a shade worse.
        return "accuracy" if len(self._in_hand) >= self.job.code.threshold else None

    def _advance(self, cause: str) -> list[Command]:
        commands: list[Command] = []
        while shortfall := self.job.shortfall(hoped := self._hoped_for()):
            if len(hoped) >= self.job.code.threshold:
                cause = "accuracy"
            split, self._returned_s = self._ask_policy(shortfall), []
            if split is None:
                commands += self._finish_locally(shortfall, hoped, cause)
            else:
                commands += self._open_round(shortfall, split, cause)
            cause = "too_few"
        return commands

    def _hoped_for(self) -> set[int]:
        expected = {ticket.index for ticket in self.tickets if ticket.state is State.EXPECTED}
        return expected | self._in_hand.keys()

    def _ask_policy(self, shortfall: int) -> Split | None:
        if len(self.rounds) >= self._policy.rounds or (self.rounds and self.rounds[-1].fallback):
            return None
        lost = Counter(
            ticket.station
            for ticket in self.tickets
            if ticket.station and ticket.state in (State.OVERDUE, State.FAILED, State.REJECTED)
        )
        history = tuple((each.shortfall, each.split) for each in self.rounds)
        job = self.job
        split = self._policy.decide(
            Situation(len(history) + 1, shortfall, job.code, job.shape, job.stations, lost, history)
        )
        if split is not None and not isinstance(split, Split):
            raise InputError(f"a policy must return a Split or None, got {split!r}")
        for station in split.offload if split else ():
            if station not in job.stations:
                hint = suggestion(str(station), list(job.stations))
                raise InputError(f"the policy offloads to an unknown station {station!r}; {hint}")
        return split

    def _open_round(self, shortfall: int, split: Split, cause: str) -> list[Command]:
        number = len(self.rounds) + 1
        if split.offload and split.deadline_s is None:
            split = replace(split, deadline_s=self.job.deadline_s(number, split))
        self.rounds.append(Round(shortfall, split, cause, fallback=False))
        # Local copies come first: they get the plain indices, and overlap with the sending.
        places: list[str | None] = [None] * split.local
        for station, count in split.offload.items():
            places += [station] * count
        commands = [self._issue(self._fresh_index(), place) for place in places]
        if split.offload and split.deadline_s:
            commands.append(StartTimer(number, split.deadline_s))
        return commands

    def _finish_locally(self, shortfall: int, hoped: set[int], cause: str) -> list[Command]:
        """Fresh copies, so that late results still add to them; or else the missing plain ones.

        Plain copies always decode, which is why a job ends whatever its tolerance.
        """
        plain = [index for index in plain_indices(self.job.code) if index not in hoped]
        if len(plain) < shortfall or only_plain(self.job.code):
            indices = plain
        elif len(hoped) >= self.job.code.threshold:
            indices = plain[:1]
        else:
            indices = [self._fresh_index() for _ in range(shortfall)]
        self.rounds.append(Round(shortfall, Split(len(indices)), cause, fallback=True))
        return [self._issue(index, None) for index in indices]

    def _fresh_index(self) -> int:
        if only_plain(self.job.code):  # There is none, so repeat the block that is most in need.
            tries = Counter(each.index for each in self.tickets if each.state is State.EXPECTED)
            return min(plain_indices(self.job.code), key=lambda n: (n in self._in_hand, tries[n]))
        self._next_index += 1
        return self._next_index - 1

    def _issue(self, index: int, station: str | None) -> Command:
        number, round = len(self.tickets), len(self.rounds)
        self._next_index = max(self._next_index, index + 1)
        self.tickets.append(Ticket(index, round, station))
        if station is None:
            return ComputeLocally(number, index)
        return Offload(number, index, round, station)
