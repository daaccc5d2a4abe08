"""A mission in progress: its world, stations and ledger, taken through one period after another."""

from collections.abc import Callable, Sequence

from skydot.planner import Plan, Scenario
from skydot.planner.internal import Uploads, largest_type
from skydot.runtime import Policy
from skydot.runtime.internal import Rounds

from ._assignments import Assignments
from ._job import MissionJob
from ._ledger import Ledger
from ._stations import Stations
from ._world import World


class MissionState:
    """``policy`` and ``wrap_policy`` are as for `Assignments`."""

    def __init__(
        self,
        scenario: Scenario,
        world: World,
        plan: Plan,
        policy: Policy | None = None,
        wrap_policy: Callable[[Policy], Policy] | None = None,
        first_flight: int = 0,
    ) -> None:
        self.stations, self.ledger = Stations(scenario, world), Ledger(scenario)
        self._scenario, self._periods = scenario, world.periods(first_flight)
        self._live = self.stations.queued, self.ledger.batteries_j
        self.assignments = Assignments(scenario, plan, policy, *self._live, wrap_policy)
        self._largest = largest_type(scenario).name

    def follow(self, plan: Plan) -> None:
        self.assignments = Assignments(self._scenario, plan, None, *self._live)

    def begin_period(self, most_jobs: int | None = None) -> list[MissionJob]:
        """Gives the next period's jobs, one for each UAV."""
        self.period = period = next(self._periods)
        self._reserved = self.assignments.reserved[period.slot]
        winds = zip(self._reserved, period.strong_wind, strict=True)
        self._flying = tuple(self._largest if strong else kind for kind, strong in winds)
        specs, self._connections = self.assignments.for_period(period, self._flying)
        if period.place == 1:
            self.ledger.take_off(self._flying)
        self.stations.begin(period)
        return [
            MissionJob(
                strategy=Rounds(spec.setup, spec.policy),
                uav=uav,
                costs=spec.costs,
                uploads=Uploads(spec.costs, spec.mixing),
            )
            for uav, spec in enumerate(specs[:most_jobs])
        ]

    def end_period(self, jobs: Sequence[MissionJob]) -> None:
        self.ledger.add_period(self.period, self._reserved, self._flying, self._connections, jobs)
