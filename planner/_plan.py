"""A plan, as users hold it and as it is stored."""

import json
from typing import Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)

from skydot._base import atomic
from skydot._base.errors import InputError
from skydot._base.settings import check_format
from skydot._base.text import PathLike, about_file, read_text

from ._scenario import Cut, Scenario, scenario_dict, station_names

PLAN_FORMAT = 1


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Reservation(Record):
    slot: int
    station: str
    uav_type: str
    crash_probability: float


class Decision(Record):
    """What a UAV does at one stage, given its job's size and the copies that are still missing.

    ``node`` and ``parent`` place it in a scenario tree, where it can also depend on what the
    other UAVs have met. ``probability`` is that of coming to this decision in a period.
    """

    station: str
    uav_type: str
    size: tuple[PositiveInt, PositiveInt, PositiveInt]
    code: Cut
    stage: int
    missing: NonNegativeInt
    local: NonNegativeInt
    offload: dict[str, PositiveInt]
    deadline_s: float
    probability: float
    lost: tuple[int, ...] = ()  # The scenario's losses so far; the one foreseen, in a DIP.
    node: int | None = None
    parent: int | None = None


class Schedule(Record):
    """The decisions for each period of some slots: in one weather, or if adaptive in any.

    ``quotas`` gives each UAV of an adaptive plan its servers at each base station.
    """

    slots: tuple[int, ...]
    probability: float
    subscriptions: tuple[str, ...]
    decisions: tuple[Decision, ...]
    quotas: dict[str, dict[str, int]] = {}


class Share(Record):
    """A part of the expected cost."""

    cost: float
    energy_j: float


class SolverReport(Record):
    """``gap`` is how far the cost may be above the best possible, as a share of the cost."""

    status: Literal["optimal", "time_limit", "baseline"]
    gap: float | None
    lower_bound: float | None
    variables: int
    constraints: int
    build_s: float
    solve_s: float


class Forecast(Record):
    """An adaptive plan's objective, summed over all jobs and without phase one.

    The search leaves out late results, so ``search_value`` is cautious, and ``lower_bound`` is
    the least that it could be with no quotas. ``predicted_value`` comes from playing the finished
    policies out with everything that the master does. ``on_time_probability`` is the worst over
    UAVs and sizes.
    """

    minimise: str
    search_value: float
    lower_bound: float
    predicted_value: float
    standard_error: float
    mean_latency_s: float
    p99_latency_s: float
    on_time_probability: float | None


class Plan(Record):
    """What to reserve, subscribe to and offload. Costs are expected dollars over all slots."""

    format: Literal[1] = 1
    method: str
    expected_cost: float
    expected_energy_j: float
    by_stage: dict[str, Share]
    by_kind: dict[str, Share]
    solver: SolverReport
    forecast: Forecast | None = None
    reservations: tuple[Reservation, ...]
    schedules: tuple[Schedule, ...]
    scenario: Scenario

    def to_dict(self) -> dict[str, object]:
        """The plan as plain values, ready for JSON."""
        scenario = scenario_dict(self.scenario)
        return self.model_dump(mode="json", exclude={"scenario"}) | {"scenario": scenario}

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, whole or not at all."""
        with atomic.replacing(path) as file:
            file.write(json.dumps(self.to_dict(), indent=1).encode() + b"\n")

    def __repr__(self) -> str:
        outcome = f"${self.expected_cost:.4g}, {self.solver.status}"
        return f"<Plan {self.method} for {self.scenario.name!r}: {outcome}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _names_are_the_scenarios(self) -> Self:
        bases = {base.name for base in self.scenario.base_stations}
        types = {kind.name for kind in self.scenario.uav_types}
        homes = set(station_names(self.scenario))
        unknown = {each.uav_type for each in self.reservations} - types
        for schedule in self.schedules:
            unknown |= set(schedule.subscriptions) - bases
            for each in schedule.decisions:
                unknown |= (each.offload.keys() - bases) | ({each.uav_type} - types)
                unknown |= {each.station} - homes
        if unknown:
            raise ValueError(f"its scenario has nothing called {min(unknown)!r}")
        return self


def load_plan(path: PathLike) -> Plan:
    """Read a plan that `Plan.save` or ``skydot plan -o`` wrote."""
    with about_file(path):
        try:
            data = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise InputError(f"not a plan, which would be JSON: {error}") from None
        if not isinstance(data, dict) or "schedules" not in data:
            raise InputError("not a plan; make one with skydot plan SCENARIO -o FILE")
        check_format(data, PLAN_FORMAT)
        try:
            return Plan.model_validate(data)
        except ValidationError as failure:
            first = failure.errors()[0]
            where = ".".join(map(str, first["loc"])) or "its names"
            raise InputError(f"the plan is damaged at {where}: {first['msg']}") from None
