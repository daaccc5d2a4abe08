"""Choosing one option for each UAV, within the base stations' servers."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from skydot._base.errors import InputError
from skydot.planner._scenario import Scenario
from skydot.planner._solver import Solver, new_model, whole

from ._job_model import TIE_BREAK
from ._options import Option

Options = Sequence[Sequence[Option]]  # By UAV.

# Beyond this many options, the last percent would take most of the time.
_MANY_OPTIONS = 2000
_GAP_FOR_MANY = 0.01


@dataclass(frozen=True)
class Assignment:
    """``bound`` holds for these options; ``free_bound`` even if servers were never short."""

    options: Sequence[Option]
    subscriptions: tuple[str, ...]
    value: float
    bound: float
    free_bound: float


def subscription_values(scenario: Scenario) -> dict[str, float]:
    dollar = 1 if scenario.objective.minimise == "cost" else TIE_BREAK
    return {base.name: dollar * base.subscription_per_period for base in scenario.base_stations}


def assign(scenario: Scenario, options: Options, solver: Solver) -> Assignment:
    """Each UAV's options come best first."""
    prices = subscription_values(scenario)
    servers = {base.name: base.servers for base in scenario.base_stations}

    def subscriptions(chosen: Sequence[Option]) -> tuple[str, ...]:
        used = {name for option in chosen for name in option.quota}
        return tuple(name for name in servers if name in used)

    def value(chosen: Sequence[Option]) -> float:
        return sum(each.value for each in chosen) + sum(
            map(prices.__getitem__, subscriptions(chosen))
        )

    if len(options) == 1:  # One UAV needs no solver, which lets it re-plan in milliseconds.
        alone = min(([option] for option in options[0]), key=value)
        return Assignment(alone, subscriptions(alone), value(alone), value(alone), value(alone))

    chosen, bound = _solve(options, prices, servers, solver)
    chosen = chosen or _first_come(options, servers)
    if chosen is None:
        raise InputError("objective: there are too few servers for every UAV to keep its limits")
    best_by_stations = [
        list({frozenset(option.quota): option for option in reversed(own)}.values())
        for own in options
    ]
    floor = sum(own[0].value for own in options)
    free_bound = max(floor, _solve(best_by_stations, prices, None, solver)[1])
    total = value(chosen)
    return Assignment(
        chosen, subscriptions(chosen), total, min(total, max(bound, floor)), min(total, free_bound)
    )


def _solve(
    options: Options, prices: Mapping[str, float], servers: Mapping[str, int] | None, solver: Solver
) -> tuple[list[Option] | None, float]:
    """The choices, if any were found, and a bound on their value."""
    if sum(map(len, options)) <= _MANY_OPTIONS:
        return _solve_whole(options, _model(options, prices, servers), solver, gap=0.0)

    # The relaxation splits only a few UAVs between options. Settling just those is much faster.
    relaxed = _model(options, prices, servers, pyo.UnitInterval)
    solved = solver.solve(relaxed, share=0.5)
    if solved.found:
        shortlists = []
        for uav, own in enumerate(options):
            settled = [each for n, each in enumerate(own) if relaxed.take[uav, n].value > 1 - 1e-6]
            shortlists.append(settled or own)
        model = _model(shortlists, prices, servers)
        chosen, _ = _solve_whole(shortlists, model, solver, _GAP_FOR_MANY / 2)
        if chosen and pyo.value(model.objective) * (1 - _GAP_FOR_MANY) <= solved.bound:
            return chosen, solved.bound
    chosen, bound = _solve_whole(options, _model(options, prices, servers), solver, _GAP_FOR_MANY)
    return chosen, max(bound, solved.bound)


def _solve_whole(
    options: Options, model: Any, solver: Solver, gap: float
) -> tuple[list[Option] | None, float]:
    solved = solver.solve(model, share=0.7, gap=gap)
    chosen = [options[uav][n] for (uav, n), take in model.take.items() if whole(take)]
    return chosen if solved.found else None, solved.bound


def _model(
    options: Options,
    prices: Mapping[str, float],
    servers: Mapping[str, int] | None,
    domain: Any = pyo.Binary,
) -> Any:
    """With no ``servers``, stations are never full."""
    model, number = new_model(), {name: n for n, name in enumerate(prices)}
    keys = [(uav, n) for uav, own in enumerate(options) for n in range(len(own))]
    model.take = pyo.Var(keys, domain=domain)
    model.subscribe = pyo.Var(range(len(prices)), domain=domain)
    model.one_option, model.subscribed, model.capacity = (pyo.ConstraintList() for _ in range(3))

    load: defaultdict[str, list[Any]] = defaultdict(list)
    for uav, own in enumerate(options):
        model.one_option.add(sum(model.take[uav, n] for n in range(len(own))) == 1)
        using: defaultdict[str, list[Any]] = defaultdict(list)
        for n, option in enumerate(own):
            for name, quota in option.quota.items():
                using[name].append(model.take[uav, n])
                load[name].append(quota * model.take[uav, n])
        for name, takes in using.items():
            model.subscribed.add(sum(takes) <= model.subscribe[number[name]])
    for name, terms in load.items() if servers else ():
        model.capacity.add(sum(terms) <= (servers or {})[name] * model.subscribe[number[name]])
    model.objective = pyo.Objective(
        expr=sum(options[uav][n].value * model.take[uav, n] for uav, n in keys)
        + sum(price * model.subscribe[number[name]] for name, price in prices.items())
    )
    return model


def _first_come(options: Options, servers: Mapping[str, int]) -> list[Option] | None:
    """For when the time limit leaves no solution: each UAV takes its best that still fits."""
    free, chosen = Counter(servers), []
    for own in options:
        fitting = [each for each in own if all(n <= free[name] for name, n in each.quota.items())]
        if not fitting:
            return None
        chosen.append(fitting[0])
        free.subtract(fitting[0].quota)
    return chosen
