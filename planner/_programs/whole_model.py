"""Both phases in one model (equation 14): to export it, or to choose types by the total cost."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from skydot.planner._model.fleets import Fleet, flying_fleets
from skydot.planner._model.periods import alike_periods, alike_slots, wind_in
from skydot.planner._model.scenario import Scenario, largest_type
from skydot.planner._solver import new_model

from .offloading import Flyer, OffloadingModel, flyers_of
from .reservation import add_reservation
from .size_limit import check_size
from .tree import build_tree


def whole_model(scenario: Scenario, reserved: Mapping[int, Fleet] | None) -> Any:
    """Build phase two for the ``reserved`` types or, with None, for whichever phase one chooses.

    The block ``phase_one[n]`` holds the reservation for the nth group of `alike_slots`.
    """
    check_size(scenario, reserved)
    model, alike = new_model(), alike_slots(scenario)
    model.phase_one, model.phase_two = pyo.Block(range(len(alike))), pyo.Block(pyo.Any)
    terms = []
    for number, slots in enumerate(alike):
        slot, first = slots[0], model.phase_one[number]
        add_reservation(first, scenario, [slot])
        terms.append(len(slots) * first.cost)
        if reserved is None:
            winds = wind_in(scenario, slot).joint()
            cases = [(chance, _candidates(scenario, first, slot, wind)) for chance, wind in winds]
        else:
            for station, uav in enumerate(reserved[slot]):
                first.reserve[slot, station, scenario.uav_types.index(uav)].setlb(1)
            fleets = flying_fleets(scenario, slot, reserved[slot]).joint()
            cases = [(chance, flyers_of(fleet)) for chance, fleet in fleets]
        for periods in alike_periods(scenario, slot):
            tree = build_tree(scenario, slot, periods.first)
            for case, (chance, flyers) in enumerate(cases):
                block = model.phase_two[number, periods.first, case]
                second = OffloadingModel(block, tree, flyers).block
                terms.append(len(slots) * periods.number * chance * second.cost)
    model.objective = pyo.Objective(expr=pyo.quicksum(terms))
    return model


def _candidates(scenario: Scenario, first: Any, slot: int, wind: Sequence[bool]) -> list[Flyer]:
    flyers = []
    for station, strong in enumerate(wind):
        if strong:  # Reserved or sent as a replacement, the largest type flies.
            flyers.append(Flyer(station, largest_type(scenario)))
        else:
            for number, uav in enumerate(scenario.uav_types):
                flyers.append(Flyer(station, uav, first.reserve[slot, station, number]))
    return flyers
