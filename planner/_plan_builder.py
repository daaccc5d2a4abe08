"""Collecting reservations, schedules and costs into a `Plan`."""

import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from ._model.fleets import crash_probabilities, price_reservation
from ._model.flight import Deployment, handovers
from ._model.scenario import Scenario, has_routes, station_names
from ._model.tally import COST_KINDS, Tally
from ._plan import Forecast, Plan, Reservation, Schedule, Share, SolverReport, stations_by_uav
from ._solver import Solver


class PlanBuilder:
    """A plan in the making.

    ``bound`` is a lower bound on the cost so far, or None once any part has none. ``scope`` says
    within what the plan is optimal.
    """

    def __init__(self, scenario: Scenario, method: str, solver: Solver) -> None:
        self.scenario, self.method, self.solver = scenario, method, solver
        self.tally = Tally()
        self.bound: float | None = 0.0
        self.reservations: list[Reservation] = []
        self.schedules: list[Schedule] = []
        self.scope: str | None = None

    def add_reservation(self, slots: Sequence[int], deployed: Sequence[Deployment]) -> None:
        """Reserve one fleet for each of some slots that are alike."""
        reserved = tuple(each.uav_type for each in deployed)
        tally = price_reservation(self.scenario, slots[0], reserved)
        self.add_cost(tally, tally.cost, len(slots))
        crashes = crash_probabilities(self.scenario, slots[0], reserved)
        self.reservations += [
            Reservation(
                slot=slot, station=name, uav_type=uav.name, crash_probability=crash, route=route
            )
            for slot in slots
            for name, (uav, route), crash in zip(
                station_names(self.scenario), deployed, crashes, strict=True
            )
        ]

    def add_cost(self, tally: Tally, bound: float | None, weight: float) -> None:
        """Add ``weight`` times a part's cost, and as many times its lower bound."""
        self.tally.add(tally, weight)
        self.bound = None if bound is None or self.bound is None else self.bound + weight * bound

    def price_handovers(self) -> None:
        """Charge for the handovers of the schedules as they are now, in place of any earlier."""
        if not has_routes(self.scenario):
            return
        # A flight keeps its weather, which shows in the types that fly.
        flights: defaultdict[object, defaultdict[tuple[int, ...], list[Schedule]]]
        flights = defaultdict(lambda: defaultdict(list))
        for each in self.schedules:
            types = frozenset((decision.station, decision.uav_type) for decision in each.decisions)
            flights[each.slots, types][each.periods].append(each)
        count = 0.0
        for by_period in flights.values():
            flown = sum(each.probability * len(each.slots) for each in by_period[1,])
            for before, after in pairwise(map(stations_by_uav, by_period.values())):
                count += flown * sum(handovers(before[uav], after[uav]) for uav in after)
        change = count * self.scenario.prices.per_handover - self.tally.dollars[1, "handover"]
        self.tally.charge(1, "handover", 1, change)
        self.bound = None if self.bound is None else self.bound + change

    def finish(
        self, forecast: Forecast | None = None, gap: float | None = None, proved: bool = True
    ) -> Plan:
        """Make the plan.

        The gap comes from the bound on the cost, if there is one. ``gap`` serves for other
        objectives. Without ``proved``, the status is at best "feasible".
        """
        cost, solver = self.tally.cost, self.solver
        bound = None if self.bound is None else min(self.bound, cost)
        if bound is not None:
            gap = round(1 - bound / cost, 9) if cost else 0.0
        report = SolverReport(
            status=_status(solver.timed_out, gap, proved),
            scope=None if gap is None else self.scope,
            gap=gap,
            lower_bound=bound,
            variables=solver.variables,
            constraints=solver.constraints,
            build_s=time.perf_counter() - solver.started_at - solver.solve_s,
            solve_s=solver.solve_s,
        )
        stages = range(self.scenario.stages + 1)
        return Plan(
            method=self.method,
            expected_cost=cost,
            expected_energy_j=sum(self.tally.joules.values()),
            by_stage={str(n or "phase_one"): self._share(0, n) for n in stages},
            by_kind={kind: self._share(1, kind) for kind in COST_KINDS},
            solver=report,
            forecast=forecast,
            reservations=tuple(sorted(self.reservations, key=lambda each: each.slot)),
            schedules=tuple(self.schedules),
            scenario=self.scenario,
        )

    def _share(self, part: int, value: object) -> Share:
        """The total of one stage if ``part`` is 0, or of one kind of cost if it is 1."""
        keys = [key for key in self.tally.dollars if key[part] == value]
        return Share(
            cost=sum(self.tally.dollars[key] for key in keys),
            energy_j=sum(self.tally.joules[key] for key in keys),
        )


def _status(
    timed_out: bool, gap: float | None, proved: bool
) -> Literal["optimal", "feasible", "time_limit", "baseline"]:
    if timed_out:
        return "time_limit"
    if gap is None:
        return "baseline"
    return "optimal" if proved else "feasible"
