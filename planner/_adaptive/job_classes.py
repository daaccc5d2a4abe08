"""Every kind of job that a slot may bring, with the policies that it could follow."""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers, Shape
from skydot.planner._model.scenario import UavType
from skydot.planner._solver import Solver

from .candidates import Menu
from .limits import Jobs, is_limited
from .playout import Sites
from .search import HASTY, Effort
from .station_ranking import Nearby
from .workload import Draws, Flights


class Kind(NamedTuple):
    demand: int
    uav: int
    uav_type: UavType
    shape: Shape
    chance: float  # Of the size, in a period with that demand.


class Catalogue:
    """``types`` are those that each UAV may reserve. Kinds and their menus go by number."""

    def __init__(self, flights: Flights, types: Sequence[Sequence[UavType]]) -> None:
        self.flights, self.types, self.kinds = flights, types, list[Kind]()
        self.menus: list[Menu] = []
        self._type_numbers = {kind.name: n for n, kind in enumerate(flights.scenario.uav_types)}
        self._first = np.zeros(
            (len(flights.demands), flights.fleet, len(self._type_numbers)), np.int64
        )
        self._by_uav: list[range] = []
        for uav, own in enumerate(types):
            start = len(self.kinds)
            for kind in dict.fromkeys(kind for each in own for kind in flights.flying(uav, each)):
                for demand, sizes in enumerate(flights.sizes):
                    self._first[demand, uav, self._type_numbers[kind.name]] = len(self.kinds)
                    self.kinds += [Kind(demand, uav, kind, *size) for size in sizes[uav].items()]
            self._by_uav.append(range(start, len(self.kinds)))
        shapes = {shape: n for n, shape in enumerate(dict.fromkeys(k.shape for k in self.kinds))}
        self.jobs = Jobs(
            np.array([each.uav for each in self.kinds]),
            np.array([shapes[each.shape] for each in self.kinds]),
            np.array([each.uav_type.battery_j or math.inf for each in self.kinds]),
        )
        self.demands = np.array([each.demand for each in self.kinds])

    def numbers(self, demand: int, uav: int, uav_type: UavType) -> range:
        first = int(self._first[demand, uav, self._type_numbers[uav_type.name]])
        return range(first, first + len(self.flights.sizes[demand][uav]))

    def chances(self, reserved: Sequence[UavType]) -> Doubles:
        """Of each kind, in a period with its demand."""
        flying = [self.flights.flying(uav, kind) for uav, kind in enumerate(reserved)]
        return np.array([k.chance * flying[k.uav].get(k.uav_type, 0) for k in self.kinds])

    def drawn(self, draws: Draws, reserved: Sequence[UavType]) -> Integers:
        """The kind of each UAV's job in each period."""
        numbers, uavs = self._type_numbers, np.arange(self.flights.fleet)
        types = np.where(
            draws.strong_wind,
            numbers[self.flights.largest.name],
            [numbers[k.name] for k in reserved],
        )
        return np.asarray(self._first[draws.demand[:, np.newaxis], uavs, types] + draws.size)

    def search(self, sites: Sites, effort: Effort, pool: Executor, solver: Solver) -> None:
        """Once time is up, the remaining UAVs stay local, or under limits search hastily."""
        scenario, abandoned = self.flights.scenario, threading.Event()
        nearby = Nearby(scenario)

        def check_time() -> None:
            if abandoned.is_set() or solver.out_of_time():
                raise TimeoutError

        def menus(uav: int, effort: Effort, stations: int, check: Callable[[], None]) -> list[Menu]:
            home, kinds = (
                scenario.charging_stations[uav],
                [self.kinds[n] for n in self._by_uav[uav]],
            )
            most = max(kinds, key=lambda each: each.chance * math.prod(each.shape))
            bases = nearby.promising(home, most.uav_type, most.shape, stations) if stations else []
            made = {
                job: Menu(scenario, sites, home, *job, bases, effort, check)
                for job in dict.fromkeys((each.uav_type, each.shape) for each in kinds)
            }
            return [made[each.uav_type, each.shape] for each in kinds]

        def search(uav: int) -> list[Menu]:
            with contextlib.suppress(TimeoutError):
                check_time()
                return menus(uav, effort, effort.candidates, check_time)
            stations = HASTY.candidates * is_limited(scenario.objective)
            return [] if abandoned.is_set() else menus(uav, HASTY, stations, lambda: None)

        try:
            self.menus = [menu for own in pool.map(search, range(len(self.types))) for menu in own]
        finally:
            abandoned.set()
