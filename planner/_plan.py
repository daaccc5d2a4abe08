"""A plan, as users hold it and as it is stored."""

import json
from collections.abc import Callable, Iterable
from typing import Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)

from skydot._base.cards import card
from skydot._base.errors import InputError
from skydot._base.words import counted, figure, tallied
from skydot._formats import atomic
from skydot._formats.code_pages import Legacy, check_names
from skydot._formats.nesting import parse_within_limit
from skydot._formats.settings import check_format
from skydot._formats.text import PathLike, about_file, read_text

from ._model.flight import Deployment
from ._model.route import Route
from ._model.scenario import Cut, Scenario, jobs_in, scenario_dict, station_names, type_named
from ._model.scenario_file import load_scenario

PLAN_FORMAT = 1
MODEL_VERSION = 2  # In version 1, results came back at once and every copy was coded.


class Record(BaseModel):
    # Older versions of Pydantic warn of a field whose name begins with "model_".
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, protected_namespaces=())


class Reservation(Record):
    slot: int
    station: str
    uav_type: str
    crash_probability: float
    route: Route | None = None  # The one that was chosen, at one speed.


class Admission(Record):
    """How a job's orders are cut back when a base station is busy.

    A station's load is the number of copies that wait or run there, divided by its servers. No copy
    is sent that would raise the load above ``most_load``, and no spare copy that would raise it
    above ``most_spare_load``. Local copies make up for those that are not sent. Each unit of load
    adds ``wait_per_load_s`` to the deadline.
    """

    most_load: NonNegativeFloat | None = None
    most_spare_load: NonNegativeFloat | None = None
    wait_per_load_s: NonNegativeFloat = 0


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
    lost: tuple[int, ...] = ()  # The losses so far. In a "dip" plan, the loss that is foreseen.
    node: int | None = None
    parent: int | None = None
    admission: Admission | None = None  # Given at stage 2; it holds for the whole job.
    upload_once: tuple[str, ...] = ()  # Likewise: the stations that get A and B, and mix copies.


class Schedule(Record):
    """The decisions for the periods of some slots.

    The paper's methods make one schedule for each weather, and an adaptive plan has one for all
    weathers. A schedule with no ``periods`` covers every period that no other schedule names. In an
    adaptive plan, ``quotas`` is the most copies that each UAV sends to each base station in a
    round. It sets no servers aside.
    """

    slots: tuple[int, ...]
    probability: float
    subscriptions: tuple[str, ...]
    decisions: tuple[Decision, ...]
    quotas: dict[str, dict[str, int]] = {}
    periods: tuple[int, ...] = ()


class Share(Record):
    """A part of the expected cost."""

    cost: float
    energy_j: float


class SolverReport(Record):
    """``gap`` is how far the cost may be above the best possible, as a share of the cost.

    "optimal" is proved, within the ``scope`` if there is one. "feasible" keeps the limits, and is
    the best that a search found.
    """

    status: Literal["optimal", "feasible", "time_limit", "baseline"]
    gap: float | None
    lower_bound: float | None
    variables: int
    constraints: int
    build_s: float
    solve_s: float
    scope: str | None = None


class Forecast(Record):
    """What a plan comes to under its scenario's latencies and queues, by playing it out.

    The values are the objective's, over all jobs and without phase one: ``search_value`` as the
    search estimated it, and ``lower_bound`` what no policy can beat. ``cost`` and ``energy_j`` are
    the whole plan's. The probabilities are the worst over UAVs and sizes.
    """

    minimise: str
    search_value: float
    lower_bound: float
    predicted_value: float
    standard_error: float
    mean_latency_s: float
    p99_latency_s: float
    on_time_probability: float | None
    p50_latency_s: float | None = None  # Plans of Skydot 0.2 lack this and the fields below.
    battery_probability: float | None = None
    cost: float | None = None
    energy_j: float | None = None
    model_version: int = 1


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

    def _repr_html_(self) -> str:
        (cost, _), jobs, forecast = (
            forecast_cost_and_energy(self),
            jobs_in(self.scenario),
            self.forecast,
        )
        subscribed = list(dict.fromkeys(n for each in self.schedules for n in each.subscriptions))
        return card(
            f"Plan for {self.scenario.name}: {self.method}",
            {
                "expected cost": f"${figure(cost)} for {counted(jobs, 'job')}",
                "for each job": f"${figure(cost / jobs)}",
                "status": self.solver.status
                + f" for {self.solver.scope}" * bool(self.solver.scope),
                "reserves": tallied(each.uav_type for each in self.reservations),
                "subscribes to": ", ".join(subscribed[:12] + ["…"] * (len(subscribed) > 12))
                or "nothing",
                "latency": forecast
                and f"mean {forecast.mean_latency_s:.3g} s, p99 {forecast.p99_latency_s:.3g} s",
            },
        )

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


def forecast_cost_and_energy(plan: Plan) -> tuple[float, float]:
    """The plan's dollars and joules: from its forecast if it has one, else as expected."""
    if plan.forecast and plan.forecast.cost is not None:
        return plan.forecast.cost, plan.forecast.energy_j or 0.0
    return plan.expected_cost, plan.expected_energy_j


def deployments_in(
    scenario: Scenario, reservations: Iterable[Reservation], slot: int
) -> list[Deployment]:
    """The type and the route that each charging station has in a slot."""
    own = (each for each in reservations if each.slot == slot)
    return [Deployment(type_named(scenario, each.uav_type), each.route) for each in own]


def stations_by_uav(schedules: Iterable[Schedule]) -> dict[str, set[str]]:
    """The base stations to which each UAV may send under these schedules."""
    found: dict[str, set[str]] = {}
    for decision in (each for schedule in schedules for each in schedule.decisions):
        found.setdefault(decision.station, set()).update(decision.offload)
    return found


def schedules_for(plan: Plan, slot: int, period: int) -> list[Schedule]:
    """The schedules that cover a period, one for each weather that was planned for."""
    own = [each for each in plan.schedules if slot in each.slots]
    named = [each for each in own if period in each.periods]
    return named or [each for each in own if not each.periods] or own


def with_radio_model(plan: Plan, model: Callable[..., float]) -> Plan:
    """A stored plan, with the channel function of which it has only the name."""
    return plan.model_copy(
        update={"scenario": load_scenario(plan.scenario, {"radio.model": model})}
    )


def load_plan(path: PathLike, *, radio_model: Callable[..., float] | None = None) -> Plan:
    """Read a plan that `Plan.save` or ``skydot plan -o`` wrote.

    If its scenario had a Python function as ``radio.model``, give that as ``radio_model``.
    """
    with about_file(path):
        try:
            data = parse_within_limit(json.loads, text := read_text(path))
            check_names(data, isinstance(text, Legacy))
        except json.JSONDecodeError as error:
            raise InputError(f"not a plan, which would be JSON: {error}") from None
        if not isinstance(data, dict) or "schedules" not in data:
            raise InputError("not a plan; make one with skydot plan SCENARIO -o FILE")
        check_format(data, PLAN_FORMAT)
        try:
            plan = Plan.model_validate(data)
        except ValidationError as failure:
            first = failure.errors()[0]
            where = ".".join(map(str, first["loc"])) or "its names"
            raise InputError(f"the plan is damaged at {where}: {first['msg']}") from None
    return plan if radio_model is None else with_radio_model(plan, radio_model)
