"""A plan's decisions for one UAV and one size, as a policy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import TYPE_CHECKING

from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot.coding import PolyDot

from .policy import Policy, Situation, Split

if TYPE_CHECKING:
    from skydot.planner.internal import Admission, Decision


class DecisionTable(Policy):
    """``peak`` is the most that the decisions send to a station in a round."""

    def __init__(
        self, decisions: Iterable[Decision], rounds: int, time_scale: float | None
    ) -> None:
        self.rounds = rounds
        self._time_scale = time_scale
        self._choices: defaultdict[tuple[int, int | None], list[Decision]] = defaultdict(list)
        for decision in sorted(decisions, key=lambda each: -each.probability):
            self._choices[decision.stage - 1, decision.parent].append(decision)
        if (1, None) not in self._choices:
            raise InputError("the plan has no first split for one of its sizes")
        self.first = first = self._choices[1, None][0]
        self.code = PolyDot(first.code.s, first.code.t)
        self._plain_only = first.local + sum(first.offload.values()) < self.code.threshold
        self.peak: dict[str, int] = {}
        reachable = [first]
        for round in range(2, rounds + 2):
            for decision in reachable:
                for name, count in decision.offload.items():
                    self.peak[name] = max(self.peak.get(name, 0), count)
            parents = {decision.node for decision in reachable}
            reachable = [each for node in parents for each in self._choices.get((round, node), [])]
        self._found: dict[tuple[int, ...], Decision | None] = {}

    def code_for(self, shape: Shape) -> PolyDot:
        return self.code

    def mixing_stations(self, shape: Shape) -> Collection[str]:
        return self.first.upload_once

    def decide(self, situation: Situation) -> Split | None:
        shortfalls = (*[shortfall for shortfall, _ in situation.history], situation.shortfall)
        if shortfalls not in self._found:
            self._found[shortfalls] = self._look_up(shortfalls)
        if (decision := self._found[shortfalls]) is None:
            return None
        plain = situation.plain_shortfall or self.code.plain_copies
        needed = min(situation.shortfall, plain) if self._plain_only else situation.shortfall
        offload, deadline_s = decision.offload, decision.deadline_s
        if offload and situation.queued and (admission := self.first.admission):
            offload, load = _admitted(admission, offload, needed - decision.local, situation)
            deadline_s += admission.wait_per_load_s * load
        if not offload:
            needed = min(situation.shortfall, plain)
        local = max(decision.local, needed - sum(offload.values())) if offload else needed
        deadline_s *= self._time_scale or 0
        return _split(local, tuple(offload.items()), deadline_s if offload and deadline_s else None)

    def _look_up(self, shortfalls: tuple[int, ...]) -> Decision | None:
        """Walk down the plan's tree by the shortfalls that each round began with."""
        decision = None
        for round, shortfall in enumerate(shortfalls, 1):
            choices = self._choices.get((round, decision.node if decision else None), [])
            enough = [each for each in choices if each.missing >= shortfall]
            if enough:
                decision = min(enough, key=lambda each: each.missing)
            elif choices:
                decision = max(choices, key=lambda each: each.missing)
            else:
                return None
        return decision


def _admitted(
    admission: Admission, wish: dict[str, int], needed: int, situation: Situation
) -> tuple[dict[str, int], float]:
    """The copies that go, and the highest load that they meet."""
    servers, queued, offload = situation.stations, situation.queued, dict(wish)

    def room(name: str, load: float | None) -> int:
        if load is None or name not in servers:
            return wish[name]
        return max(0, int(load * servers[name]) - queued.get(name, 0))

    for name, count in wish.items():
        offload[name] = min(count, room(name, admission.most_load))
    spare = sum(offload.values()) - needed
    for name, count in offload.items():
        cut = max(0, min(spare, count - room(name, admission.most_spare_load)))
        offload[name], spare = count - cut, spare - cut
    offload = {name: count for name, count in offload.items() if count}
    return offload, max((queued.get(n, 0) / servers.get(n, 1) for n in offload), default=0)


@lru_cache(maxsize=1 << 16)
def _split(local: int, offload: tuple[tuple[str, int], ...], deadline_s: float | None) -> Split:
    return Split(local, dict(offload), deadline_s)
