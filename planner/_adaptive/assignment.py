"""Choosing every UAV's type, route and options together, as an integer program.

UAVs depend on each other in two ways. They share a station's subscription, which draws them
together, and they wait for each other there, which drives them apart. The waits at a station are
priced as the sum of its users' loads multiplied in pairs, which is

    (total² − Σ load²) / 2

The second term is a constant for each option. The first is convex, so tangents bound it from below
and the program stays linear.

Each UAV reserves one type and route, and takes one of their options for each demand. On a route the
demands are successive periods, and a UAV pays for a handover to each station that its option uses
and the one before did not. If the solver finds nothing in time, each UAV takes what is best for it
alone.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from skydot.planner._model.flight import Deployment
from skydot.planner._solver import Solver, new_model

from .job_model import dollar_value
from .options import UavOption
from .workload import SlotWorkload

_MANY_OPTIONS = 400  # Beyond this, the linear relaxation first rules most options out.
_GAP, _GAP_FOR_MANY = 1e-3, 1e-2
_TANGENT_STEP = 1.5  # The ratio between the total loads at which tangents touch.


class Assignment(NamedTuple):
    reserved: tuple[Deployment, ...]
    options: tuple[UavOption, ...]

    def stations(self) -> list[str]:
        return sorted({name for option in self.options for name in option.loads})

    def picks(self) -> dict[int, int]:
        """The number of the chosen candidate, for each job class that can fly."""
        return {number: pick for option in self.options for number, pick in option.picks.items()}


def assign(
    workload: SlotWorkload,
    options: Sequence[UavOption],
    congestion_weight: float,
    solver: Solver,
    closed: Collection[str] = (),
) -> Assignment | None:
    """Choose among the options that use no ``closed`` station. None if some UAV has too few."""
    options = [each for each in options if not any(name in closed for name in each.loads)]
    fallback = _best_for_each_alone(workload, options)
    independent = workload.fleet_size == 1 and not workload.handover_price
    if fallback is None or independent:
        return fallback
    many = len(options) > _MANY_OPTIONS
    if many and not solver.out_of_time():
        relaxed = _model(workload, options, congestion_weight, pyo.UnitInterval)
        if solver.solve(relaxed, share=0.5).found:
            taken = [(each.value or 0) > 1e-6 for each in relaxed.take.values()]
            options = [each for n, each in enumerate(options) if taken[n] or not each.loads]
    if solver.out_of_time():
        return fallback
    model = _model(workload, options, congestion_weight, pyo.Binary)
    if not solver.solve(model, share=0.5, gap=_GAP_FOR_MANY if many else _GAP).found:
        return fallback
    return _assignment([each for n, each in enumerate(options) if (model.take[n].value or 0) > 0.5])


def _assignment(chosen: Sequence[UavOption]) -> Assignment:
    reserved = {option.uav: option.reserved for option in chosen}
    return Assignment(tuple(reserved[uav] for uav in range(len(reserved))), tuple(chosen))


def _best_for_each_alone(workload: SlotWorkload, options: Sequence[UavOption]) -> Assignment | None:
    """Ignore congestion, and charge each UAV an equal share of the subscriptions that it uses."""
    scenario = workload.scenario
    fees = {
        base.name: dollar_value(scenario) * base.subscription_per_period
        for base in scenario.base_stations
    }

    def value(option: UavOption) -> float:
        own = option.value + sum(map(fees.__getitem__, option.loads)) / workload.fleet_size
        return workload.demands[option.demand].number * own

    best: defaultdict[tuple[int, Deployment], dict[int, UavOption]] = defaultdict(dict)
    for option in sorted(options, key=value):
        best[option.uav, option.reserved].setdefault(option.demand, option)
    chosen: dict[int, tuple[float, list[UavOption]]] = {}
    for (uav, _), own in best.items():
        if len(own) == len(workload.demands):
            total = _type_value(workload, uav, own[0].reserved) + sum(map(value, own.values()))
            if total < chosen.get(uav, (math.inf,))[0]:
                chosen[uav] = total, list(own.values())
    if len(chosen) < workload.fleet_size:
        return None
    return _assignment([option for _, own in chosen.values() for option in own])


def _type_value(workload: SlotWorkload, uav: int, reserved: Deployment) -> float:
    return dollar_value(workload.scenario) * workload.type_cost(uav, reserved)


def _model(
    workload: SlotWorkload, options: Sequence[UavOption], congestion_weight: float, domain: Any
) -> Any:
    """The program, or with a continuous ``domain`` its linear relaxation.

    ``total`` and ``waits`` are by demand and station: the total load, and half its square.
    """
    scenario, model = workload.scenario, new_model()
    fees = {base.name: base.subscription_per_period for base in scenario.base_stations}
    model.take = pyo.Var(range(len(options)), domain=domain)
    model.reserve = pyo.Var(pyo.Any, domain=domain, dense=False)
    model.subscribe = pyo.Var(pyo.Any, domain=domain, dense=False)
    model.handover = pyo.Var(pyo.Any, domain=pyo.UnitInterval, dense=False)
    model.total = pyo.Var(pyo.Any, domain=pyo.NonNegativeReals, dense=False)
    model.waits = pyo.Var(pyo.Any, domain=pyo.NonNegativeReals, dense=False)
    for name in ("one_type", "one_option", "subscribed", "joined", "crowded"):
        model.add_component(name, pyo.ConstraintList())

    types: defaultdict[int, dict[Deployment, int]] = defaultdict(dict)
    takes: defaultdict[tuple[int, int, int], list[Any]] = defaultdict(list)
    users: defaultdict[tuple[int, str], defaultdict[int, list[tuple[float, Any]]]]
    users, terms = defaultdict(lambda: defaultdict(list)), []
    for option, take in zip(options, model.take.values(), strict=True):
        choice = types[option.uav].setdefault(option.reserved, len(types[option.uav]))
        takes[option.uav, choice, option.demand].append(take)
        for name, load in option.loads.items():
            users[option.demand, name][option.uav].append((load, take))
        squares = sum(load**2 for load in option.loads.values())
        value = option.value - congestion_weight * squares / 2
        terms.append(workload.demands[option.demand].number * value * take)
    for uav, own in types.items():
        model.one_type.add(sum(model.reserve[uav, choice] for choice in own.values()) == 1)
        for reserved, choice in own.items():
            terms.append(_type_value(workload, uav, reserved) * model.reserve[uav, choice])
            for demand in range(len(workload.demands)):
                model.one_option.add(sum(takes[uav, choice, demand]) == model.reserve[uav, choice])
    for (demand, name), by_uav in users.items():
        key, periods = (demand, name), workload.demands[demand].number
        if fees[name]:
            terms.append(periods * dollar_value(scenario) * fees[name] * model.subscribe[key])
            for own_takes in by_uav.values():
                model.subscribed.add(sum(take for _, take in own_takes) <= model.subscribe[key])
        for uav, own_takes in by_uav.items() if workload.handover_price and demand else ():
            earlier = users[demand - 1, name].get(uav, []) if (demand - 1, name) in users else []
            joins = sum(take for _, take in own_takes) - sum(take for _, take in earlier)
            model.joined.add(joins <= (handover := model.handover[demand, name, uav]))
            terms.append(dollar_value(scenario) * workload.handover_price * handover)
        loads = [(load, take) for own_takes in by_uav.values() for load, take in own_takes if load]
        if congestion_weight and loads:
            most = sum(max(load for load, _ in own_takes) for own_takes in by_uav.values())
            least = max(most / 200, min(load for load, _ in loads))
            model.total[key].setub(len(loads))
            model.waits[key].setub(len(loads))
            # Loads are in units of the largest possible total, which keeps coefficients near 1.
            model.crowded.add(model.total[key] == sum(load / most * take for load, take in loads))
            tangents = 1 + math.ceil(math.log(most / least, _TANGENT_STEP))
            for at in _TANGENT_STEP ** -np.arange(tangents):
                model.crowded.add(model.waits[key] >= at * model.total[key] - at**2 / 2)
            terms.append(periods * congestion_weight * most**2 * model.waits[key])
    model.objective = pyo.Objective(expr=pyo.quicksum(terms))
    return model
