"""The policies that need no plan."""

import math
import statistics
from collections.abc import Iterable, Sequence

from skydot._base import checks
from skydot._base.errors import InputError

from .policy import Policy, Situation, Split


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

    def decide(self, situation: Situation) -> Split | None:
        return self.splits[situation.round - 1] if situation.round <= len(self.splits) else None
