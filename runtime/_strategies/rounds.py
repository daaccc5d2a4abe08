"""Coded copies in rounds, as a policy orders them.

Any k results of a code give the product, so the master sends some copies and waits for enough. One
rule decides everything else. When the results in hand can be decoded, the job is finished. When
they could not be decoded even with all that are still expected, a new round begins: the policy is
asked how many copies go where. After the policy's last round the master computes the rest itself.

A copy on a server stops being expected when it fails or its round's deadline passes, but its result
still counts if it comes after all. A copy on the master has no deadline.

So after each call, the copies in hand and those expected are enough to decode, and each expected
copy on a server has a timer. That is why a job always ends.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

from skydot._base.arrays import Shape
from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot.coding import Code, EntangledPolynomial, PolyDot, Stripes, Uncoded, VandermondePolyDot
from skydot.coding.internal import is_decodable, only_plain, plain_indices
from skydot.runtime._core.messages import (
    Command,
    Compute,
    Event,
    Finish,
    ProductRejected,
    SetTimer,
    TaskFailed,
    TaskReturned,
    TimerFired,
)
from skydot.runtime._core.strategy import Round, Strategy, Task, TaskState
from skydot.runtime._policies.policy import Policy, Situation, Split

# Looking up a member of an enum is slow, and missions do it millions of times.
_EXPECTED, _LATE, _, _FAILED, _RETURNED, _REJECTED = TaskState

Shortfall = Callable[[Collection[int]], int]  # How many more copies a set needs; 0 if it decodes.


@dataclass(frozen=True)
class RoundsSetup:
    """What the strategy needs to know of a product and its cluster. See also `Situation`."""

    code: Code
    shape: Shape
    stations: Mapping[str, int]
    shortfall: Shortfall
    deadline_s: Callable[[int, Split], float]  # For a round whose orders name none.
    queued: Callable[[], Mapping[str, int]] = dict
    uav: str | None = None
    uav_type: str | None = None
    position_m: tuple[float, float, float] | None = None
    link_rates_bit_s: Mapping[str, float] = field(default_factory=dict)
    # The battery, the slot and the period, which differ among the jobs that share a setup.
    progress: Callable[[], tuple[float | None, int | None, int | None]] = lambda: (None, None, None)

    @cached_property
    def code_facts(self) -> tuple[int, range, bool]:
        """Its threshold, its plain copies, and whether it has no others. Many jobs share them."""
        return self.code.threshold, plain_indices(self.code), only_plain(self.code)


@dataclass(slots=True)
class SplitRound(Round):
    """A round, with the orders that it began with."""

    split: Split = field(kw_only=True)


class Rounds(Strategy):
    """A task's work is the index of its copy."""

    listens_while_sending, names_servers, schedule = True, False, "rounds"

    def __init__(self, setup: RoundsSetup, policy: Policy) -> None:
        self.tasks: list[Task[int]] = []
        self.rounds: list[SplitRound] = []
        self.setup, self.policy = setup, policy
        self._threshold, self._plain, self._only_plain = setup.code_facts
        self._may_shorten_deadline = (
            getattr(policy.earlier_deadline_s, "__func__", None) is not Policy.earlier_deadline_s
        )
        self._in_hand: dict[int, int] = {}  # For each copy, the task that brought it.
        self._next_index = 0
        self._setback: str | None = "start"  # Why a new round may be needed.
        self._returned_s: list[float] = []  # When the latest round's offloaded copies came back.

    def handle(self, now_s: float, events: Sequence[Event]) -> list[Command]:
        for event in events:
            if not self.done or isinstance(event, ProductRejected):
                cause = self._record(event)
                self._setback = self._setback or cause
        if self.done:
            return []
        if self._in_hand and not self.setup.shortfall(self._in_hand):
            self.done, self._setback = True, None
            return [Finish(tuple(self._in_hand.values()))]
        if self._setback:
            commands = self._open_rounds(now_s, self._setback)
            self._setback = None  # Not sooner, since an undecided policy is asked again.
            if commands:
                return commands
        return self._shorten_deadline(events) if self._may_shorten_deadline else []

    def progress(self) -> float:
        return min(len(self._in_hand), self._threshold - 1) / self._threshold

    def server_speeds(self, station: str) -> Sequence[float]:
        return self.policy.server_speeds(station)

    def _record(self, event: Event) -> str | None:
        """Update the tasks. If the event may call for a new round, give that round's cause."""
        if isinstance(event, (TaskReturned, TaskFailed)):
            task = self.tasks[event.task]
            if task.state in (_RETURNED, _REJECTED):
                return None
            if isinstance(event, TaskFailed):
                task.state = _FAILED
                return "failure"
            task.state = _RETURNED
            if task.station and task.round == len(self.rounds):
                self._returned_s.append(event.after_s)
            self._in_hand.setdefault(task.work, task.number)
            # Enough copies may still be too alike to decode within the tolerance.
            return "accuracy" if len(self._in_hand) >= self._threshold else None
        if isinstance(event, TimerFired):
            cause = None
            for task in self.tasks:
                if task.round == event.round and task.station and task.state is _EXPECTED:
                    task.state, task.was_late, cause = _LATE, True, "deadline"
            return cause
        if isinstance(event, ProductRejected):
            offloaded = [number for number in self._in_hand.values() if self.tasks[number].station]
            for number in event.tasks or offloaded:
                self.tasks[number].state = _REJECTED
            self._in_hand = {t.work: t.number for t in self.tasks if t.state is _RETURNED}
            self.done = False
            return "wrong_result"
        return None

    def _shorten_deadline(self, events: Sequence[Event]) -> list[Command]:
        if not self._returned_s or TaskReturned not in map(type, events):
            return []
        latest, number = self.rounds[-1], len(self.rounds)
        sent = sum(latest.split.offload.values())
        deadline_s = self.policy.earlier_deadline_s(number, sent, self._returned_s)
        if deadline_s is None or deadline_s >= (latest.deadline_s or 0):
            return []
        latest.split, latest.deadline_s = replace(latest.split, deadline_s=deadline_s), deadline_s
        return [SetTimer(number, deadline_s)]

    def _open_rounds(self, now_s: float, cause: str) -> list[Command]:
        """Open rounds until the copies in hand and those expected are enough."""
        commands: list[Command] = []
        hoped = {task.work for task in self.tasks if task.state is _EXPECTED} | self._in_hand.keys()
        while shortfall := self.setup.shortfall(hoped):
            if len(hoped) >= self._threshold:
                cause = "accuracy"
            plain = [index for index in self._plain if index not in hoped]
            split, self._returned_s = self._ask_policy(shortfall, len(plain)), []
            if fallback := split is None:
                indices = self._indices_to_finish(shortfall, len(hoped), plain)
                split = Split(len(indices))
            else:
                count = split.local + sum(split.offload.values())
                # Ordering just the missing plain copies, where they are fewer, asks for those.
                wants_plain = self.rounds and len(plain) == count < shortfall
                indices = plain if wants_plain else self._fresh_indices(count)
            round = SplitRound(cause, shortfall, now_s, fallback, split.deadline_s, split=split)
            commands += self._issue(round, indices)
            hoped.update(indices)
            cause = "too_few"
        return commands

    def _ask_policy(self, shortfall: int, plain_shortfall: int) -> Split | None:
        """The next round's orders, with a deadline if they need one; None to finish locally."""
        number, setup = len(self.rounds) + 1, self.setup
        if number > self.policy.rounds or (self.rounds and self.rounds[-1].fallback):
            return None
        lost: Counter[str] = Counter.__new__(Counter)  # Its own constructor is slow.
        for task in self.tasks:
            if task.station and task.state in (_LATE, _FAILED, _REJECTED):
                lost[task.station] += 1
        history = tuple([(each.shortfall, each.split) for each in self.rounds])
        known = setup.code, setup.shape, setup.stations, lost, history, plain_shortfall
        uav = setup.uav, setup.uav_type, setup.position_m, setup.link_rates_bit_s
        situation = Situation(number, shortfall, *known, setup.queued(), *uav, *setup.progress())
        if (split := self.policy.decide(situation)) is None:
            return None
        if not isinstance(split, Split):
            raise InputError(f"a policy must return a Split or None, got {split!r}")
        for station in split.offload:
            if station not in setup.stations:
                hint = suggestion(str(station), list(setup.stations))
                raise InputError(f"the policy offloads to an unknown station {station!r}; {hint}")
        if split.offload and split.deadline_s is None:
            return replace(split, deadline_s=setup.deadline_s(number, split))
        return split

    def _indices_to_finish(self, shortfall: int, hoped: int, plain: list[int]) -> Sequence[int]:
        """The copies that the master computes once the policy's rounds are over.

        They are fresh ones, so that late results still add to them, unless fewer plain ones would
        do. If accuracy is what is lacking, it adds one plain copy at a time. The plain copies
        always decode, so the job ends whatever its tolerance.
        """
        if len(plain) < shortfall or self._only_plain:
            return plain
        return plain[:1] if hoped >= self._threshold else self._fresh_indices(shortfall)

    def _fresh_indices(self, count: int) -> Sequence[int]:
        if not self._only_plain:
            return range(self._next_index, self._next_index + count)
        # This code has no fresh copies, so it repeats the missing ones that were tried least.
        tries, indices = Counter(t.work for t in self.tasks if t.state is _EXPECTED), []
        for _ in range(count):
            indices.append(min(self._plain, key=lambda n: (n in self._in_hand, tries[n])))
            tries[indices[-1]] += 1
        return indices

    def _issue(self, round: SplitRound, indices: Sequence[int]) -> list[Command]:
        self.rounds.append(round)
        tasks, number, split = self.tasks, len(self.rounds), round.split
        # Local copies come first: they get the plain indices, and overlap with the sending.
        stations: list[str | None] = [None] * split.local
        for name, count in split.offload.items():
            stations += [name] * count
        commands: list[Command] = []
        for task, (index, station) in enumerate(zip(indices, stations, strict=True), len(tasks)):
            tasks.append(Task(task, number, index, station))
            commands.append(Compute(task, number, index, station))
        if indices:
            self._next_index = max(self._next_index, max(indices) + 1)
        if split.offload and split.deadline_s:
            commands.append(SetTimer(number, split.deadline_s))
        return commands


@lru_cache(maxsize=256)
def exact_shortfall(code: Code) -> Shortfall:
    """The shortfall in a simulation, which has no rounding errors.

    All plain copies always decode, and so do any k copies of a polynomial code. For other codes,
    each set of k or more is tried.
    """
    k, plain = code.threshold, frozenset(plain_indices(code))
    plain_are_extra = plain_indices(code).start < 0  # They are then not copies of the code itself.
    any_k = type(code) in (EntangledPolynomial, PolyDot, Stripes, Uncoded, VandermondePolyDot)
    fewest = min(k, len(plain))
    can_decode = lru_cache(maxsize=4096)(partial(is_decodable, code))

    def shortfall(copies: Collection[int]) -> int:
        if len(copies) < fewest:
            return k - len(copies)
        has_plain = len(plain) <= len(copies) and plain.issubset(copies)
        own = sum(index >= 0 for index in copies) if plain_are_extra else len(copies)
        if own < k and not has_plain:
            return max(1, k - len(copies))
        return 0 if any_k or can_decode(frozenset(copies)) else 1

    return shortfall
