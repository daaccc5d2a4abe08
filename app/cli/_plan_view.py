"""A plan in the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

from rich.console import Console

from skydot._base.words import counted, figure, size_name

from ._output import new_table, print_table, printable
from ._route_view import print_routes

if TYPE_CHECKING:
    from skydot.planner import Comparison, Plan
    from skydot.planner.internal import Decision, Forecast, Schedule

_MOST_ROWS = 40
_MOST_SCHEDULES = 3
_MOST_NAMES = 6
_FIRST_STAGES = {"phase_one": "reserving", "1": "subscribing"}


def print_plan(console: Console, plan: Plan, brief: bool = False) -> None:
    from skydot.planner.internal import has_routes, jobs_in  # It loads NumPy, which --help avoids.

    scenario = plan.scenario
    console.print(
        printable(f"{scenario.name}: {plan.method} plan, {scenario.accounting} accounting"),
        style="bold",
    )
    console.print(
        f"{scenario.stages} stages: one to subscribe to base stations, "
        f"and at most {counted(scenario.stages - 1, 'round')} for each job"
    )
    if scenario.dtype is None:
        bits = scenario.radio.bits_per_symbol
        console.print(f"A matrix entry counts as {bits:g} bits, since the scenario has no dtype")
    jobs, cost = jobs_in(scenario), plan.expected_cost
    console.print(
        f"Expected cost ${figure(cost)} for {counted(jobs, 'job')}, "
        f"or ${figure(cost / jobs)} a job; energy {figure(plan.expected_energy_j)} J"
    )
    console.print(
        _solver_line(plan), style="yellow" if plan.solver.status == "time_limit" else None
    )
    if plan.forecast:
        _print_forecast(console, plan, plan.forecast)
    _print_reservations(console, plan)
    along_routes = has_routes(scenario) and plan.method != "dip"
    if along_routes:
        print_routes(console, plan, _action)
    elif plan.method == "adaptive":
        for schedule in plan.schedules[:_MOST_SCHEDULES]:
            _print_policies(console, plan, schedule, 1 if brief else _MOST_NAMES)
    elif plan.method == "dip":
        _print_decisions(console, "With each size and loss known ahead", plan.schedules, "loss")
    else:
        likeliest_first = sorted(plan.schedules, key=lambda each: -each.probability)
        for schedule in likeliest_first[:_MOST_SCHEDULES]:
            _print_decisions(console, _schedule_title(plan, schedule), [schedule], "missing")
    if len(plan.schedules) > _MOST_SCHEDULES and plan.method != "dip" and not along_routes:
        more = counted(len(plan.schedules) - _MOST_SCHEDULES, "more case")
        console.print(f"… and {more}; see --json")
    console.print(
        "Each round sends copies, which are the pieces of a job and any spares.",
        style="dim",
    )
    if not brief:
        _print_costs(console, plan)


def print_comparison(console: Console, comparison: Comparison) -> None:
    timed = any(each.mean_latency_s for each in comparison.methods.values())
    times = (">mean latency s", ">p99 s", ">deadline s") * timed
    table = new_table("The whole mission, by method", "method", ">$", ">J", *times)
    for name, share in sorted(comparison.methods.items(), key=lambda item: item[1].cost):
        latencies = (f"{s:.3g}" if s else "" for s in (share.mean_latency_s, share.p99_latency_s))
        deadlines = " to ".join(dict.fromkeys(f"{each:.3g}" for each in share.deadlines_s or ()))
        table.add_row(
            name, figure(share.cost), figure(share.energy_j), *[*latencies, deadlines] * timed
        )
    print_table(console, table)
    console.print(
        f"Value of the stochastic solution: ${figure(comparison.value_of_stochastic_solution)}"
    )
    value, limit = comparison.value_of_perfect_information, "adaptive" in comparison.methods
    console.print(f"Value of perfect information: {'at most ' * limit}${figure(value)}")
    if comparison.time_limited:
        console.print("The time limit was reached, so these are not the optima.", style="yellow")


def _solver_line(plan: Plan) -> str:
    solver = plan.solver
    status = {
        "optimal": "Optimal" + f" for {solver.scope}" * bool(solver.scope),
        "feasible": "Not proved optimal",
        "time_limit": "Time limit reached: this is the best plan found",
        "baseline": "A baseline, not optimised",
    }[solver.status]
    gap = ""
    if solver.status != "optimal" and solver.gap is not None and not solver.scope:
        aim = plan.forecast.minimise if plan.forecast else "cost"
        gap = f"; no plan could save more than {solver.gap:.1%} of its {aim}"
    elif solver.status != "optimal" and solver.gap is not None:
        gap = f", gap {solver.gap:.2%}"
    size = f", for a program with {solver.variables:,} variables" * (solver.variables > 0)
    return f"{status}{gap}\nPlanning took {solver.build_s + solver.solve_s:.1f} s{size}"


def _names(names: Iterable[object]) -> str:
    unique = list(dict.fromkeys(map(str, names)))
    more = f" and {len(unique) - _MOST_NAMES} more" if len(unique) > _MOST_NAMES else ""
    return printable(", ".join(unique[:_MOST_NAMES]) + more)


def _print_reservations(console: Console, plan: Plan) -> None:
    by_slot: dict[tuple[int, str, float], list[str]] = {}
    for each in plan.reservations:
        by_slot.setdefault((each.slot, each.uav_type, each.crash_probability), []).append(
            each.station
        )
    rows: dict[tuple[str, float, tuple[str, ...]], list[int]] = {}
    for (slot, uav_type, crash), stations in by_slot.items():
        rows.setdefault((uav_type, crash, tuple(stations)), []).append(slot)
    table = new_table("UAVs to reserve", "slot", "type", "UAVs", ">crash risk")
    for (uav_type, crash, names), slots in list(rows.items())[:_MOST_ROWS]:
        table.add_row(_names(slots), printable(uav_type), _names(names), f"{crash:.1%}")
    print_table(console, table)


def _when(plan: Plan, schedule: Schedule) -> str:
    slots = f"Slot {_names(schedule.slots)}"
    if schedule.periods:
        return f"{slots}, period {_names(schedule.periods)}"
    others = any(each.periods and each.slots == schedule.slots for each in plan.schedules)
    return slots + ", other periods" * others


def _schedule_title(plan: Plan, schedule: Schedule) -> str:
    reserved = {r.station: r.uav_type for r in plan.reservations if r.slot == schedule.slots[0]}
    replaced = [
        each.station for each in schedule.decisions if each.uav_type != reserved[each.station]
    ]
    title = _when(plan, schedule)
    if schedule.probability < 1 or replaced:
        weather = f"after a crash at {_names(replaced)}" if replaced else "with no crash"
        title += f", {weather} ({schedule.probability:.0%})"
    return f"{title}: subscribe to {_names(schedule.subscriptions) or 'nothing'}"


def _print_decisions(
    console: Console, title: str, schedules: Sequence[Schedule], known: str
) -> None:
    """Stations that act alike share a row, and stages with nothing to do have none."""
    rows: dict[tuple[tuple[int, ...], int, int, str], list[str]] = {}
    for schedule in schedules:
        for each in schedule.decisions:
            if each.local or each.offload:
                short = each.lost[0] if known == "loss" else each.missing
                key = each.size, each.stage, short, _action(each)
                rows.setdefault(key, []).append(each.station)
    table = new_table(title, ">size", ">round", f">{known}", "UAVs", "orders")
    shown = sorted(rows, key=lambda key: key[:3])[:_MOST_ROWS]
    for size, stage, short, action in shown:
        name = size_name(size)
        table.add_row(
            name, str(stage - 1), str(short), _names(rows[size, stage, short, action]), action
        )
    print_table(console, table)
    if len(rows) > len(shown):
        console.print(f"… and {counted(len(rows) - len(shown), 'more row')}; see --json")


def _print_forecast(console: Console, plan: Plan, forecast: Forecast) -> None:
    line = (
        f"Latency: mean {figure(forecast.mean_latency_s)} s, p99 {figure(forecast.p99_latency_s)} s"
    )
    if forecast.on_time_probability is not None:
        limit_s = plan.scenario.objective.finish_by_s
        line += f"; at least {forecast.on_time_probability:.1%} of each size within {limit_s:g} s"
    console.print(line)
    if plan.method == "sip" and forecast.cost is not None:
        console.print(
            f"Under the scenario's latencies and queues it costs ${figure(forecast.cost)}"
        )
    if (lasting := forecast.battery_probability) is not None and lasting < 1:
        promised = plan.scenario.objective.battery_probability
        hint = "" if promised else "; objective.battery_probability sets a limit"
        console.print(
            f"A UAV runs out of battery in up to {100 * (1 - lasting):.3g}% of its flights{hint}",
            style=None if promised else "yellow",
        )


def _print_policies(console: Console, plan: Plan, schedule: Schedule, most_stations: int) -> None:
    """The reserved types' first splits, and what they do in stage 3 by the number short."""
    reserved = {r.station: r.uav_type for r in plan.reservations if r.slot == schedule.slots[0]}
    title = f"{_when(plan, schedule)}: subscribe to {_names(schedule.subscriptions) or 'nothing'}"
    table = new_table(title, "UAV", ">size", "s, t", ">round", ">missing", "orders", ">wait s")
    shown = list(reserved)[:most_stations]
    own = [
        e for e in schedule.decisions if e.station in shown and e.uav_type == reserved[e.station]
    ]
    # Recourse is listed for one station only, or it would fill screens.
    rows = [
        e for e in own if e.stage == 2 or (e.stage == 3 and e.station == shown[0] and e.probability)
    ]
    for each in rows[:_MOST_ROWS]:
        names = printable(each.station), size_name(each.size), f"{each.code.s}, {each.code.t}"
        wait = figure(each.deadline_s) if each.offload else ""
        first = names if each.stage == 2 else ("", "", "")
        table.add_row(*first, str(each.stage - 1), str(each.missing), _action(each), wait)
    print_table(console, table)
    if len(schedule.decisions) > min(len(rows), _MOST_ROWS):
        console.print(
            f"Of {len(schedule.decisions):,} decisions in all; --json has every one.", style="dim"
        )


def _action(decision: Decision) -> str:
    parts = [f"{decision.local} local"] * bool(decision.local)
    parts += [
        f"{count} to {name}" + " (upload once)" * (name in decision.upload_once)
        for name, count in decision.offload.items()
    ]
    admission = decision.admission
    gives_way = admission and (admission.most_load, admission.most_spare_load) != (None, None)
    return printable(", ".join(parts) + ", fewer if busy" * bool(gives_way))


def _print_costs(console: Console, plan: Plan) -> None:
    def cells(name: str, cost: float, energy_j: float) -> tuple[str, str, str]:
        return name.replace("_", " "), figure(cost), figure(energy_j) if energy_j else ""

    stages = [
        cells(_FIRST_STAGES.get(name) or f"round {int(name) - 1}", share.cost, share.energy_j)
        for name, share in plan.by_stage.items()
        if share.cost or share.energy_j
    ]
    kinds = [
        cells(name, s.cost, s.energy_j) for name, s in plan.by_kind.items() if s.cost or s.energy_j
    ]
    table = new_table(
        "The expected cost, split in two ways", "by step", ">$", ">J", "", "by cause", ">$", ">J"
    )
    for stage, kind in zip_longest(stages, kinds, fillvalue=("", "", "")):
        table.add_row(*stage, "|", *kind)
    print_table(console, table)
