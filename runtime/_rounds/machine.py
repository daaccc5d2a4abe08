"""The master's decisions: events in, commands out, with no clock, no Ray and no matrices.

One rule drives it. When the results in hand can be decoded, decode. Otherwise, when they and
those still expected could not be, open a round. A remote copy stops being expected when it fails
or its deadline passes, but counts if it arrives after all.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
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


_EXPECTED, _OVERDUE, _FAILED, _RETURNED, _REJECTED = State  # Looking them up is slow.


@dataclass(slots=True)
class Ticket:
    index: int
    round: int
    station: str | None  # None on the master.
    state: State = State.EXPECTED
    late: bool = False


@dataclass(slots=True)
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
    queued: Callable[[], Mapping[str, int]] = dict  # As in `Situation`, like the next.
    flyer: tuple[str | None, str | None] = None, None


class Undecided(Exception):
    """A policy that has no answer yet raises this. Call `Machine.resume` once it has."""


class Machine:
    def __init__(self, job: Job, policy: Policy) -> None:
        self.tickets: list[Ticket] = []
        self.rounds: list[Round] = []
        self.done = False
        self.job, self.policy = job, policy
        self._plain, self._only_plain = plain_indices(job.code), only_plain(job.code)
        self._threshold = job.code.threshold
        self._impatient = (
            getattr(policy.earlier_deadline_s, "__func__", None) is not Policy.earlier_deadline_s
        )
        self._in_hand: dict[int, int] = {}  # The ticket that brought each copy.
        self._next_index, self._cause = 0, "start"
        self._returned_s: list[float] = []  # Of the latest round's remote copies.

    @property
    def used(self) -> tuple[int, ...]:
        """The ticket that brought each copy in hand."""
        return tuple(self._in_hand.values())

    def start(self) -> list[Command]:
        return self._advance("start")

    def resume(self) -> list[Command]:
        return self._advance(self._cause)

    def handle(self, *events: Event) -> list[Command]:
        """Take events that happened together. Repeated and stale ones change nothing."""
        if self.done:
            return []
        setback = None
        for event in events:
            cause = self._record(event)
            setback = setback or cause
        return self._react(setback) or (self._shorten_deadline(events) if self._impatient else [])

    def reject(self, tickets: Collection[int]) -> list[Command]:
        """The product failed its check, so go on without these results."""
        self.done = False
        for number in tickets:
            self.tickets[number].state = _REJECTED
        returned = (n for n, ticket in enumerate(self.tickets) if ticket.state is _RETURNED)
        self._in_hand = {self.tickets[number].index: number for number in returned}
        return self._react("wrong_result")

    def _react(self, setback: str | None) -> list[Command]:
        if not self.job.shortfall(self._in_hand):
            self.done = True
            return [Decode(self.used)]
        return self._advance(setback) if setback else []

    def _shorten_deadline(self, events: tuple[Event, ...]) -> list[Command]:
        if not self._returned_s or Returned not in map(type, events):
            return []
        latest, number = self.rounds[-1], len(self.rounds)
        sent = sum(latest.split.offload.values())
        deadline_s = self.policy.earlier_deadline_s(number, sent, self._returned_s)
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
                if ticket.round == event.round and ticket.station and ticket.state is _EXPECTED
            ]
            for ticket in overdue:
                ticket.state, ticket.late = _OVERDUE, True
            return "deadline" if overdue else None

        ticket = self.tickets[event.ticket]
        if ticket.state in (_RETURNED, _REJECTED):
            return None
        if isinstance(event, Failed):
            ticket.state = _FAILED
            return "failure"
        ticket.state = _RETURNED
        if ticket.station and ticket.round == len(self.rounds):
            self._returned_s.append(event.after_s)
        self._in_hand.setdefault(ticket.index, event.ticket)
        # One more result can only help, except that its weights may be a shade worse.
        return "accuracy" if len(self._in_hand) >= self._threshold else None

    def _advance(self, cause: str) -> list[Command]:
        commands: list[Command] = []
        self._cause = cause
        while shortfall := self.job.shortfall(hoped := self._hoped_for()):
            if len(hoped) >= self._threshold:
                cause = "accuracy"
            plain = [index for index in self._plain if index not in hoped]
            split, self._returned_s = self._ask_policy(shortfall, len(plain)), []
            if split is None:
                commands += self._finish_locally(shortfall, len(hoped), plain, cause)
            else:
                commands += self._open_round(shortfall, split, plain, cause)
            cause = "too_few"
        return commands

    def _hoped_for(self) -> set[int]:
        expected = {ticket.index for ticket in self.tickets if ticket.state is _EXPECTED}
        return expected | self._in_hand.keys()

    def _ask_policy(self, shortfall: int, plain_shortfall: int) -> Split | None:
        if len(self.rounds) >= self.policy.rounds or (self.rounds and self.rounds[-1].fallback):
            return None
        lost: Counter[str] = Counter.__new__(Counter)  # Its own constructor is slow.
        for ticket in self.tickets:
            if ticket.station and ticket.state in (_OVERDUE, _FAILED, _REJECTED):
                lost[ticket.station] += 1
        history, job = tuple([(each.shortfall, each.split) for each in self.rounds]), self.job
        known = job.code, job.shape, job.stations, lost, history, plain_shortfall, job.queued()
        split = self.policy.decide(Situation(len(history) + 1, shortfall, *known, *job.flyer))
        if split is not None and not isinstance(split, Split):
            raise InputError(f"a policy must return a Split or None, got {split!r}")
        for station in split.offload if split else ():
            if station not in job.stations:
                hint = suggestion(str(station), list(job.stations))
                raise InputError(f"the policy offloads to an unknown station {station!r}; {hint}")
        return split

    def _open_round(
        self, shortfall: int, split: Split, plain: list[int], cause: str
    ) -> list[Command]:
        number = len(self.rounds) + 1
        if split.offload and split.deadline_s is None:
            split = replace(split, deadline_s=self.job.deadline_s(number, split))
        self.rounds.append(Round(shortfall, split, cause, fallback=False))
        # Local copies come first: they get the plain indices, and overlap with the sending.
        places: list[str | None] = [None] * split.local
        for station, count in split.offload.items():
            places += [station] * count
        if number > 1 and len(plain) == len(places) < shortfall:
            commands = self._issue(plain, places)
        else:
            commands = self._issue(self._fresh_indices(len(places)), places)
        if split.offload and split.deadline_s:
            commands.append(StartTimer(number, split.deadline_s))
        return commands

    def _finish_locally(
        self, shortfall: int, hoped: int, plain: list[int], cause: str
    ) -> list[Command]:
        """Fresh copies, so that late results still add to them; or else the missing plain ones.

        Plain copies always decode, which is why a job ends whatever its tolerance.
        """
        if len(plain) < shortfall or self._only_plain:
            indices = plain
        elif hoped >= self._threshold:
            indices = plain[:1]
        else:
            indices = list(self._fresh_indices(shortfall))
        self.rounds.append(Round(shortfall, Split(len(indices)), cause, fallback=True))
        return self._issue(indices, [None] * len(indices))

    def _fresh_indices(self, count: int) -> Sequence[int]:
        if not self._only_plain:
            return range(self._next_index, self._next_index + count)
        # There are none, so repeat the blocks that are most in need.
        tries, indices = Counter(e.index for e in self.tickets if e.state is _EXPECTED), []
        for _ in range(count):
            indices.append(min(self._plain, key=lambda n: (n in self._in_hand, tries[n])))
            tries[indices[-1]] += 1
        return indices

    def _issue(self, indices: Sequence[int], places: Sequence[str | None]) -> list[Command]:
        tickets, round = self.tickets, len(self.rounds)
        commands: list[Command] = []
        for number, (index, station) in enumerate(zip(indices, places, strict=True), len(tickets)):
            tickets.append(Ticket(index, round, station))
            commands.append(
                Offload(number, index, round, station) if station else ComputeLocally(number, index)
            )
        self._next_index = max(self._next_index, max(indices, default=-1) + 1)
        return commands
