"""A mission's outcome, beside what its plan predicted."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from skydot._base.arrays import Shape
from skydot._base.cards import card
from skydot._base.words import counted, figure
from skydot.planner import Plan, Scenario
from skydot.planner.internal import Route, forecast_cost_and_energy, jobs_in, station_names
from skydot.runtime import Report

from ._interval import half_width
from ._ledger import JobRecord, Ledger

MISSION_FORMAT = 1


@dataclass(frozen=True)
class Cause:
    """One kind of expense, as a mean for each job. Hovering's time is the whole job's."""

    predicted_cost: float | None
    cost: float
    energy_j: float
    time_s: float


@dataclass(frozen=True)
class Replan:
    """When the masters planned again, and their estimates by base station at that time."""

    after_jobs: int
    latency_factor: dict[str, float]
    loss_probability: dict[str, float]
    new_radio_map: bool = False


@dataclass(frozen=True)
class Mission:
    """Costs are dollars for each job, and times are model seconds.

    ``realised_interval`` is the 95% confidence interval of ``realised_cost``, if there were at
    least two periods, and 30 spells of any trouble that lasts.
    Predictions are None for a policy of your own. ``time_scales`` gives the
    real seconds for each model second, by size, on Ray. ``records`` has every job.

    A job waits ``link_wait_s`` for links on average, and an offloaded copy ``server_wait_s`` for a
    server. A flight is one UAV's slot; ``ran_out`` counts those that emptied a battery. A UAV on a
    route makes one of the ``handovers`` whenever it takes up a base station. ``routes`` has the
    route that each such UAV flew in the first slot.
    """

    method: str
    simulated: bool
    seed: int
    jobs: int
    wrong_products: int
    predicted_cost: float | None
    realised_cost: float
    realised_interval: tuple[float, float] | None
    predicted_energy_j: float | None
    realised_energy_j: float
    predicted_latency_s: float | None
    mean_latency_s: float
    p50_latency_s: float
    p99_latency_s: float
    on_time_share: float | None
    crashes: int
    jobs_with_shortfall: int
    flights_over_battery: int
    overrun_jobs: int
    peak_servers: dict[str, int]
    time_scales: dict[str, float]
    by_kind: dict[str, Cause]
    replans: tuple[Replan, ...]
    slowest_job: Report = field(repr=False, compare=False)
    records: tuple[JobRecord, ...] = field(repr=False)
    predicted_p99_latency_s: float | None = None
    link_wait_s: float = 0.0
    server_wait_s: float = 0.0
    flights: int = 0
    ran_out: dict[str, int] = field(default_factory=dict)
    handovers: int = 0
    routes: dict[str, Route] = field(default_factory=dict, repr=False)

    def __repr__(self) -> str:
        return f"<Mission {self._title()}: ${figure(self.realised_cost)} a job>"

    def _title(self) -> str:
        clock = "simulated" if self.simulated else "on Ray"
        return f"{self.method}, {counted(self.jobs, 'job')} {clock}"

    def _repr_html_(self) -> str:
        interval, predicted = self.realised_interval, self.predicted_cost
        return card(
            f"Mission: {self._title()}",
            {
                "cost of a job": f"${figure(self.realised_cost)}",
                "its 95% interval": interval and " to ".join(map(figure, interval)),
                "predicted": predicted and f"${figure(predicted)}",
                "latency": f"p50 {self.p50_latency_s:.3g} s"
                + f", p99 {self.p99_latency_s:.3g} s" * (self.jobs >= 100),
                "flights out of battery": f"{self.flights_over_battery:,} of {self.flights:,}",
                "wrong products": None if self.simulated else self.wrong_products,
            },
        )

    def to_dict(self) -> dict[str, Any]:
        """All but the jobs themselves, as plain values, ready for JSON."""
        names = [each.name for each in fields(self) if each.name not in ("slowest_job", "records")]
        plain = {name: getattr(self, name) for name in names}
        return (
            {"format": MISSION_FORMAT}
            | plain
            | {
                "realised_interval": self.realised_interval and list(self.realised_interval),
                "by_kind": {kind: asdict(cause) for kind, cause in self.by_kind.items()},
                "replans": [asdict(each) for each in self.replans],
                "routes": {
                    name: route.model_dump(mode="json", exclude_none=True)
                    for name, route in self.routes.items()
                },
            }
        )


def summarise(
    scenario: Scenario,
    plan: Plan | None,
    ledger: Ledger,
    seed: int,
    time_scales: Mapping[Shape, float] | None,
    replans: Sequence[Replan],
    routes: Sequence[Route | None],
) -> Mission:
    assert ledger.slowest is not None
    records, jobs = ledger.records, len(ledger.records)
    planned_jobs = jobs_in(scenario)
    latencies_s = np.array([each.latency_s for each in records])
    cost = math.fsum(each.cost for each in records) / jobs
    margin = half_width(scenario, records)
    finish_by_s = scenario.objective.finish_by_s
    itemised = plan is not None and forecast_cost_and_energy(plan)[0] == plan.expected_cost
    predicted = {kind: share.cost for kind, share in plan.by_kind.items()} if plan else {}
    ran_out = {(e.flight, e.station) for e in records if (e.battery_left_j or 0) < 0}
    offloaded = sum(each.offloaded for each in records)
    return Mission(
        method=plan.method if plan else "policy",
        simulated=time_scales is None,
        seed=seed,
        jobs=jobs,
        wrong_products=sum(each.wrong for each in records),
        predicted_cost=forecast_cost_and_energy(plan)[0] / planned_jobs if plan else None,
        realised_cost=cost,
        realised_interval=None if margin is None else (cost - margin, cost + margin),
        predicted_energy_j=forecast_cost_and_energy(plan)[1] / planned_jobs if plan else None,
        realised_energy_j=sum(ledger.joules.values()) / jobs,
        predicted_latency_s=plan.forecast.mean_latency_s if plan and plan.forecast else None,
        mean_latency_s=float(latencies_s.mean()),
        p50_latency_s=float(np.quantile(latencies_s, 0.5)),
        p99_latency_s=float(np.quantile(latencies_s, 0.99)),
        on_time_share=float((latencies_s <= finish_by_s).mean()) if finish_by_s else None,
        crashes=len({(each.flight, each.station) for each in records if each.crashed}),
        jobs_with_shortfall=sum(each.rounds > 1 for each in records),
        flights_over_battery=len(ran_out),
        overrun_jobs=sum(each.overran for each in records),
        peak_servers=ledger.peak_servers,
        time_scales={
            "x".join(map(str, size)): scale for size, scale in (time_scales or {}).items()
        },
        by_kind={
            kind: Cause(
                predicted.get(kind, 0.0) / planned_jobs if itemised else None,
                ledger.dollars[kind] / jobs,
                ledger.joules[kind] / jobs,
                ledger.seconds[kind] / jobs,
            )
            for kind in ledger.dollars
        },
        replans=tuple(replans),
        slowest_job=ledger.slowest[1].report(ledger.slowest[0], seed),
        records=tuple(records),
        predicted_p99_latency_s=plan.forecast.p99_latency_s if plan and plan.forecast else None,
        link_wait_s=math.fsum(each.link_wait_s for each in records) / jobs,
        server_wait_s=math.fsum(e.server_wait_s * e.offloaded for e in records) / max(1, offloaded),
        flights=len({(each.flight, each.station) for each in records}),
        ran_out=dict(sorted(Counter(station for _, station in ran_out).items())),
        handovers=sum(each.handovers for each in records),
        routes={n: each for n, each in zip(station_names(scenario), routes, strict=True) if each},
    )
