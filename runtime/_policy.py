"""Policies: how many copies go where, round by round."""

import math
import statistics
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from skydot._base import checks
from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import Code


@dataclass(frozen=True)
class Split:
    """One round's orders: copies to compute on the master, and copies for each station.

    ``deadline_s`` is how long to wait once they are sent; without it the master's applies.
    """

    local: int = 0
    offload: Mapping[str, int] = field(default_factory=dict)
    deadline_s: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.offload, Mapping):
            raise InputError(
                f"offload must map stations to numbers of copies, got {self.offload!r}"
            )
        counts = {
            station: checks.whole_number(f"the copies for {station!r}", count)
            for station, count in self.offload.items()
        }
        object.__setattr__(self, "local", checks.whole_number("local", self.local))
        object.__setattr__(self, "offload", {name: n for name, n in counts.items() if n})
        if self.deadline_s is not None:
            object.__setattr__(self, "deadline_s", checks.positive("deadline_s", self.deadline_s))


@dataclass(frozen=True)
class Situation:
    """What the master knows when a round begins.

    Attributes:
        round: 1 for the first.
        shortfall: Copies needed beyond those in hand and those still expected on time.
        code: The job's code.
        shape: (m, n, p) for an m×n by n×p product.
        stations: The number of servers at each station.
        lost: For each station, this job's copies that have failed or are overdue.
        history: The shortfall and the orders of each earlier round.
    """

    round: int
    shortfall: int
    code: Code
    shape: Shape
    stations: Mapping[str, int]
    lost: Mapping[str, int] = field(default_factory=dict)
    history: tuple[tuple[int, Split], ...] = ()


class Policy(ABC):
    """Decides up to ``rounds`` rounds; what is missing after that, the master computes itself."""

    rounds: int = 3

    @abstractmethod
    def decide(self, situation: Situation) -> Split | None:
        """The orders for this round, or None to finish locally now."""

    def code_for(self, shape: Shape) -> Code | None:
        """The code that the orders are meant for, if they depend on one."""
        return None

    def earlier_deadline_s(
        self, round: int, sent: int, returned_s: Sequence[float]
    ) -> float | None:
        """Asked after each result of the latest round, with the times of those so far."""
        return None


def check_policy(policy: object) -> Policy:
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be an instance of a Policy subclass, got {policy!r}")
    checks.whole_number("the policy's rounds", policy.rounds)
    return policy


class SparePolicy(Policy):
    """Offloads what is missing and some spare copies, spread over the stations.

    Args:
        spare: Extra copies in each round. By default half the shortfall, as far as there are
            servers for them, and at least one.
        local: Copies of the first round to compute on the master.
        rounds: The most rounds before finishing locally.
    """

    def __init__(self, spare: int | None = None, *, local: int = 0, rounds: int = 3) -> None:
        self.spare = None if spare is None else checks.whole_number("spare", spare)
        self.local = checks.whole_number("local", local)
        self.rounds = checks.whole_number("rounds", rounds)

    def decide(self, situation: Situation) -> Split:
        local = self.local if situation.round == 1 else 0
        needed = max(0, situation.shortfall - local)
        spare = self.spare
        if spare is None:
            idle = sum(situation.stations.values()) - needed
            spare = max(1, min(math.ceil(needed / 2), idle))

        offload = dict.fromkeys(situation.stations, 0)

        def load(station: str) -> float:
            # Lost copies count double, to steer a second try away from where the first failed.
            burden = offload[station] + 2 * situation.lost.get(station, 0)
            return (burden + 0.5) / situation.stations[station]

        for _ in range(needed + spare if needed and offload else 0):
            offload[min(offload, key=load)] += 1
        return Split(local, offload)


class HedgePolicy(SparePolicy):
    """Sends no spare copies at first, but more as soon as results are later than usual.

    With `Uncoded` these are hedged requests; with a code, spare copies only when needed.

    Args:
        latencies_s: Earlier copies' latencies.
        quantile: The share of those that counts as usual.
        spare: Extra copies in each later round.
        rounds: The most rounds before finishing locally.
    """

    def __init__(
        self,
        latencies_s: Iterable[float],
        quantile: float = 0.95,
        *,
        spare: int = 0,
        rounds: int = 3,
    ) -> None:
        super().__init__(spare, rounds=rounds)
        ordered = sorted(checks.positive("a latency", each) for each in latencies_s)
        if not ordered:
            raise InputError("latencies_s must not be empty")
        self.after_s = ordered[int(checks.probability("quantile", quantile) * (len(ordered) - 1))]

    def decide(self, situation: Situation) -> Split:
        policy = SparePolicy(0 if situation.round == 1 else self.spare)
        return Split(0, policy.decide(situation).offload, self.after_s)


class SpeculationPolicy(SparePolicy):
    """Spark's rule: once a ``quantile`` of the copies is back, repeat any that have run for
    ``multiplier`` times their median, and for at least 0.1 s.

    The defaults are those of Spark 4; earlier versions have 1.5 and 0.75. A copy is speculated on
    once, after which the master's deadline applies.
    """

    def __init__(self, multiplier: float = 3, quantile: float = 0.9, *, rounds: int = 3) -> None:
        super().__init__(0, rounds=rounds)
        self.multiplier = checks.positive("multiplier", multiplier)
        self.quantile = checks.probability("quantile", quantile)

    def earlier_deadline_s(
        self, round: int, sent: int, returned_s: Sequence[float]
    ) -> float | None:
        if round > 1 or len(returned_s) < max(1, math.floor(self.quantile * sent)):
            return None
        return max(0.1, self.multiplier * statistics.median_high(returned_s))


class FixedPolicy(Policy):
    """Gives the same orders for every job: one `Split` for each round."""

    def __init__(self, splits: Iterable[Split]) -> None:
        given = splits if isinstance(splits, Iterable) else [splits]
        self.splits = tuple(checks.instance("each round's orders", each, Split) for each in given)
        self.rounds = len(self.splits)

    def decide(self, situation: Situation) -> Split:
        return self.splits[situation.round - 1]
