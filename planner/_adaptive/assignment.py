"""Choosing each UAV's type and option, with subscriptions and a price on crowding stations."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from skydot.planner._model.fleets import Fleet, type_cost
from skydot.planner._model.scenario import UavType
from skydot.planner._solver import Solver, new_model

from .job_model import dollar_value
from .options import Option
from .workload import Flights

_MANY_OPTIONS = 400  # Beyond this, the relaxation settles most UAVs first.
_GAP, _GAP_FOR_MANY = 1e-3, 1e-2
_TANGENT_STEP = 1.5


class Assignment(NamedTuple):
    reserved: Fleet
    options: tuple[Option, ...]

    def stations(self) -> list[str]:
        return sorted({name for option in self.options for name in option.loads})

    def picks(self) -> dict[int, int]:
        return {kind: pick for option in self.options for kind, pick in option.picks.items()}


def assign(
    flights: Flights,
    options: Sequence[Option],
    crowding: float,
    solver: Solver,
    closed: Collection[str] = (),
) -> Assignment | None:
    """``crowding`` weighs the waits that UAVs cause. None if too much is ``closed``."""
    options = [each for each in options if not any(name in closed for name in each.loads)]
    fallback = _each_alone(flights, options)
    if fallback is None or flights.fleet == 1:  # So one UAV re-plans in milliseconds.
        return fallback
    many = len(options) > _MANY_OPTIONS
    if many and not solver.out_of_time():
        relaxed = _model(flights, options, crowding, pyo.UnitInterval)
        if solver.solve(relaxed, share=0.5).found:
            options = [
                o
                for n, o in enumerate(options)
                if (relaxed.take[n].value or 0) > 1e-6 or not o.loads
            ]
    if solver.out_of_time():
        return fallback
    model = _model(flights, options, crowding, pyo.Binary)
    if not solver.solve(model, share=0.5, gap=_GAP_FOR_MANY if many else _GAP).found:
        return fallback
    return _assignment([each for n, each in enumerate(options) if (model.take[n].value or 0) > 0.5])


def _assignment(chosen: Sequence[Option]) -> Assignment:
    reserved = {option.uav: option.reserved for option in chosen}
    return Assignment(tuple(reserved[uav] for uav in range(len(reserved))), tuple(chosen))


def _each_alone(flights: Flights, options: Sequence[Option]) -> Assignment | None:
    scenario = flights.scenario
    fees = {
        base.name: dollar_value(scenario) * base.subscription_per_period
        for base in scenario.base_stations
    }

    def value(option: Option) -> float:
        own = option.value + sum(map(fees.__getitem__, option.loads)) / flights.fleet
        return flights.demands[option.demand].number * own

    best: defaultdict[tuple[int, str], dict[int, Option]] = defaultdict(dict)
    for option in sorted(options, key=value):
        best[option.uav, option.reserved.name].setdefault(option.demand, option)
    chosen: dict[int, tuple[float, list[Option]]] = {}
    for (uav, _), own in best.items():
        if len(own) == len(flights.demands):
            total = _type_value(flights, uav, own[0].reserved) + sum(map(value, own.values()))
            if total < chosen.get(uav, (math.inf,))[0]:
                chosen[uav] = total, list(own.values())
    return (
        _assignment([o for _, own in chosen.values() for o in own])
        if len(chosen) == flights.fleet
        else None
    )


def _type_value(flights: Flights, uav: int, reserved: UavType) -> float:
    return dollar_value(flights.scenario) * type_cost(
        flights.scenario, reserved, flights.strong_wind[uav]
    )


def _model(flights: Flights, options: Sequence[Option], crowding: float, domain: Any) -> Any:
    """A station's waits cost the sum of its loads' products in pairs: (total² − Σ squares) / 2."""
    scenario, model = flights.scenario, new_model()
    fees = {base.name: base.subscription_per_period for base in scenario.base_stations}
    model.take = pyo.Var(range(len(options)), domain=domain)
    model.reserve, model.subscribe = (
        pyo.Var(pyo.Any, domain=domain, dense=False) for _ in range(2)
    )
    model.total, model.waits = (
        pyo.Var(pyo.Any, domain=pyo.NonNegativeReals, dense=False) for _ in range(2)
    )
    model.one_type, model.one_option, model.subscribed, model.crowded = (
        pyo.ConstraintList() for _ in range(4)
    )

    types: defaultdict[int, dict[str, UavType]] = defaultdict(dict)
    takes: defaultdict[tuple[int, str, int], list[Any]] = defaultdict(list)
    users: defaultdict[tuple[int, str], defaultdict[int, list[tuple[float, Any]]]]
    users, terms = defaultdict(lambda: defaultdict(list)), []
    for option, take in zip(options, model.take.values(), strict=True):
        types[option.uav][option.reserved.name] = option.reserved
        takes[option.uav, option.reserved.name, option.demand].append(take)
        for name, load in option.loads.items():
            users[option.demand, name][option.uav].append((load, take))
        value = option.value - crowding * sum(load**2 for load in option.loads.values()) / 2
        terms.append(flights.demands[option.demand].number * value * take)
    for uav, own in types.items():
        model.one_type.add(sum(model.reserve[uav, name] for name in own) == 1)
        for name, kind in own.items():
            terms.append(_type_value(flights, uav, kind) * model.reserve[uav, name])
            for demand in range(len(flights.demands)):
                model.one_option.add(sum(takes[uav, name, demand]) == model.reserve[uav, name])
    for (demand, name), by_uav in users.items():
        key, periods = (demand, name), flights.demands[demand].number
        if fees[name]:
            terms.append(periods * dollar_value(scenario) * fees[name] * model.subscribe[key])
            for own_takes in by_uav.values():
                model.subscribed.add(sum(take for _, take in own_takes) <= model.subscribe[key])
        loads = [(load, take) for own_takes in by_uav.values() for load, take in own_takes if load]
        if crowding and loads:
            most = sum(max(load for load, _ in own_takes) for own_takes in by_uav.values())
            least = max(most / 200, min(load for load, _ in loads))
            model.total[key].setub(len(loads))
            model.waits[key].setub(len(loads))
            # In units of the most, which keeps the coefficients near 1.
            model.crowded.add(model.total[key] == sum(load / most * take for load, take in loads))
            for at in _TANGENT_STEP ** -np.arange(
                1 + math.ceil(math.log(most / least, _TANGENT_STEP))
            ):
                model.crowded.add(model.waits[key] >= at * model.total[key] - at**2 / 2)
            terms.append(periods * crowding * most**2 * model.waits[key])
    model.objective = pyo.Objective(expr=pyo.quicksum(terms))
    return model
