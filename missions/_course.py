"""A mission's world, stations, pilots and ledger, taken through one period after another."""

from collections.abc import Callable, Sequence

from skydot.planner import Plan, Scenario
from skydot.planner.internal import largest_type
from skydot.runtime import Policy

from ._ledger import Ledger
from ._network import Network
from ._pace import Flown
from ._pilots import Brief, Pilots
from ._world import World


class Course:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        plan: Plan,
        policy: Policy | None = None,
        stand_in: Callable[[Policy], Policy] | None = None,
        first_flight: int = 0,
    ) -> None:
        self.network, self.ledger = Network(scenario, world), Ledger(scenario)
        self._scenario, self._periods = scenario, world.periods(first_flight)
        self._pilots = Pilots(scenario, plan, policy, self.network.queued, stand_in)
        self._largest = largest_type(scenario).name

    def follow(self, plan: Plan) -> None:
        self._pilots = Pilots(self._scenario, plan, None, self.network.queued)

    def begin(self, most_jobs: int | None = None) -> tuple[Sequence[Brief], list[int]]:
        """The next period's jobs, and the order in which they start."""
        self.period = period = next(self._periods)
        self._reserved = self._pilots.reserved[period.slot]
        winds = zip(self._reserved, period.strong_wind, strict=True)
        self._flying = tuple(self._largest if strong else kind for kind, strong in winds)
        self._roster = self._pilots.roster(period, self._flying)
        self.network.begin(period)
        briefs = self._roster.briefs[:most_jobs]
        return briefs, [uav for uav in period.turns() if uav < len(briefs)]

    def end(self, flown: Sequence[Flown]) -> None:
        self.ledger.add_period(self.period, self._reserved, self._flying, self._roster, flown)
