"""Gathering the parts of a plan."""

import time
from collections.abc import Sequence

from ._evaluate import evaluate
from ._methods import Solution
from ._plan import Decision, Forecast, Plan, Reservation, Schedule, Share, SolverReport
from ._reservation import Fleet, crash_probabilities, price_reservation
from ._scenario import Periods, Scenario, station_names
from ._solver import Solver
from ._tally import Tally
from ._tree import Node

# In the order in which they arise.
KINDS = (
    "reservation",
    "replacement",
    "crash_penalty",
    "subscription",
    "local",
    "offload",
    "decode",
    "hover",
    "shortfall_penalty",
)


class Draft:
    def __init__(self, scenario: Scenario, method: str, solver: Solver) -> None:
        self.scenario, self.method, self.solver = scenario, method, solver
        self.tally = Tally()
        self.bound: float | None = 0.0
        self.reservations: list[Reservation] = []
        self.schedules: list[Schedule] = []
        self.scope: str | None = None

    def add_reservation(self, slots: Sequence[int], reserved: Fleet) -> None:
        tally = price_reservation(self.scenario, slots[0], reserved)
        self.tally.add(tally, len(slots))
        self._raise_bound(tally.cost, len(slots))
        crashes = crash_probabilities(self.scenario, slots[0], reserved)
        self.reservations += [
            Reservation(slot=slot, station=name, uav_type=uav.name, crash_probability=crash)
            for slot in slots
            for name, uav, crash in zip(
                station_names(self.scenario), reserved, crashes, strict=True
            )
        ]

    def add_solution(
        self,
        slots: Sequence[int],
        periods: Periods,
        chance: float,
        fleet: Fleet,
        solution: Solution,
    ) -> None:
        tree, allocation = solution.tree, solution.allocation
        tally, holdings = evaluate(tree, fleet, allocation)
        chance *= solution.probability
        self.tally.add(tally, chance * len(slots) * periods.number)
        self._raise_bound(solution.bound, chance * len(slots) * periods.number)

        names, code = station_names(self.scenario), self.scenario.code
        numbers = {node: number for number, node in enumerate(tree.nodes)}
        decisions = tuple(
            Decision(
                station=names[station],
                uav_type=fleet[station].name,
                size=node.sizes[station],
                code=code,
                stage=node.stage,
                missing=max(0, code.threshold - holdings[node, station].in_hand),
                local=order.local,
                offload=dict(order.offload),
                deadline_s=tree.costs(node, station, fleet[station]).deadline_s,
                probability=node.probability,
                lost=(node.worst_loss[station],) if tree.foresight else _losses(node, station),
                node=numbers[node],
                parent=numbers[node.parent] if node.parent else None,
            )
            for (node, station), order in allocation.orders.items()
            if not (tree.foresight and node.parent)
        )
        self.schedules.append(
            Schedule(
                slots=tuple(slots),
                probability=chance,
                subscriptions=allocation.subscriptions,
                decisions=decisions,
                periods=periods.listed,
            )
        )

    def finish(
        self, forecast: Forecast | None = None, gap: float | None = None, proved: bool = True
    ) -> Plan:
        """A ``gap`` is for an objective other than the cost."""
        cost, solver = self.tally.cost, self.solver
        bound = None if self.bound is None else min(self.bound, cost)
        if bound is not None:
            gap = round(1 - bound / cost, 9) if cost else 0.0
        report = SolverReport(
            status=(
                "time_limit"
                if solver.timed_out
                else "baseline"
                if gap is None
                else "optimal"
                if proved
                else "feasible"
            ),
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
            by_kind={kind: self._share(1, kind) for kind in KINDS},
            solver=report,
            forecast=forecast,
            reservations=tuple(sorted(self.reservations, key=lambda each: each.slot)),
            schedules=tuple(self.schedules),
            scenario=self.scenario,
        )

    def _raise_bound(self, bound: float | None, weight: float) -> None:
        self.bound = None if bound is None or self.bound is None else self.bound + weight * bound

    def _share(self, part: int, value: object) -> Share:
        keys = [key for key in self.tally.dollars if key[part] == value]
        return Share(
            cost=sum(self.tally.dollars[key] for key in keys),
            energy_j=sum(self.tally.joules[key] for key in keys),
        )


def _losses(node: Node, station: int) -> tuple[int, ...]:
    return (*_losses(node.parent, station), node.lost[station]) if node.parent else ()
