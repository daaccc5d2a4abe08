"""What each UAV could do: for a type that it reserves, a policy for every size."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot._base.errors import InputError
from skydot.planner._model.scenario import UavType

from .candidates import Menu, rivals
from .job_classes import Catalogue
from .limits import battery_probability, is_sure

_JOULE_PRICES = np.array([0, *2.0 ** np.arange(-6, 16)])


class Option(NamedTuple):
    """For the periods of one demand. ``picks`` gives each kind its place in its menu.

    It adds a load to each station that it uses. Those of two UAVs, multiplied, are roughly what
    it costs the one that has to wait for the other.
    """

    uav: int
    demand: int
    reserved: UavType
    value: float
    loads: dict[str, float]
    picks: dict[int, int]


def options_for(
    catalogue: Catalogue, uav: int, thrifts: tuple[float, ...], slack: float
) -> list[Option]:
    """Those that keep the limits when alone, with only a share ``slack`` of them if they can."""
    needs = {kind: _Needs(catalogue, uav, kind) for kind in catalogue.types[uav]}
    easiest = min(needs.values(), key=lambda each: max(each.time, each.battery))
    prices = np.unique(np.array(thrifts) * rivals(catalogue.flights.scenario))
    least = max(easiest.time, easiest.battery) * (1 + 1e-9)
    for share in (min(1, max(slack, 1.03 * least)), 1):
        found = [each for own in needs.values() for each in own.options(prices, share)]
        if found:
            return found
    raise InputError(easiest.explanation())


class _Needs:
    """The least shares of the time limit and of the battery that a reserved type needs."""

    def __init__(self, catalogue: Catalogue, uav: int, reserved: UavType) -> None:
        flights, self._objective = catalogue.flights, catalogue.flights.scenario.objective
        self._catalogue, self._uav, self._reserved = catalogue, uav, reserved
        self._flying = flights.flying(uav, reserved)
        self._drains = self._objective.within_battery or bool(self._objective.battery_probability)
        probability = battery_probability(self._objective)
        self._sure = is_sure(probability)
        spreads = 0 if self._sure or probability <= 0.5 else NormalDist().inv_cdf(probability)
        self._spreads = spreads / math.sqrt(flights.periods)
        self._least_j: dict[UavType, Doubles] = {}  # For a job of each demand.
        self.time = self.battery = 0.0
        self._slowest = self._hungriest = reserved
        for kind in self._flying if self._drains or self._objective.finish_by_s else ():
            by_demand = [catalogue.numbers(n, uav, kind) for n in range(len(flights.demands))]
            late_s = max(catalogue.menus[n].late_s.min() for own in by_demand for n in own)
            if (share := late_s / (self._objective.finish_by_s or math.inf)) > self.time:
                self.time, self._slowest = float(share), kind
            self._least_j[kind] = np.array(
                [
                    self._energy_j(
                        own, np.array([[catalogue.menus[n].energy_j.argmin() for n in own]])
                    )[0]
                    for own in by_demand
                ]
            )
            if (
                share := self._drains * self._flight_j(kind) / (kind.battery_j or math.inf)
            ) > self.battery:
                self.battery, self._hungriest = share, kind

    def options(self, thrifts: Doubles, share: float) -> list[Option]:
        """None, unless there is one for every demand."""
        demands = range(len(self._catalogue.flights.demands))
        found = [list(self._options(demand, thrifts, share)) for demand in demands]
        return [each for own in found for each in own] if all(found) else []

    def explanation(self) -> str:
        objective = self._objective
        home = self._catalogue.flights.scenario.charging_stations[self._uav].name
        if self.battery > self.time:
            kind, key = (
                self._hungriest,
                "battery_probability" if objective.battery_probability else "within_battery",
            )
            return (
                f"objective.{key}: the {kind.name} UAV of {home} needs at least "
                f"{self._flight_j(kind):,.0f} J in a slot and holds {kind.battery_j:,.0f} J; "
                "use fewer periods or a larger battery"
            )
        limit_s = objective.finish_by_s or 0
        return (
            f"objective.finish_by_s: no policy found for the {self._slowest.name} UAV of {home} "
            f"finishes in {limit_s:g} s with probability {objective.finish_probability:g}"
            f"{' and within its battery' * (self.time <= 1)}; the best needs about "
            f"{1.01 * self.time * limit_s:.3g} s, so allow more time"
        )

    def _flight_j(self, kind: UavType) -> float:
        return float(
            self._least_j[kind] @ [each.number for each in self._catalogue.flights.demands]
        )

    def _energy_j(self, numbers: range, picks: Integers) -> Doubles:
        """For each row of picks, what a job must be allowed if the flight is to last."""
        kinds, menus = self._catalogue.kinds, self._catalogue.menus
        chances = np.array([kinds[n].chance for n in numbers])
        own = list(zip(numbers, picks.T, strict=True))
        means_j = np.array([menus[n].energy_j[each] for n, each in own])
        if self._sure:
            return np.asarray(means_j.max(axis=0))
        spreads_j, mean_j = (
            np.array([menus[n].energy_spread_j[each] for n, each in own]),
            chances @ means_j,
        )
        return np.asarray(
            mean_j + self._spreads * np.sqrt(chances @ (spreads_j**2 + (means_j - mean_j) ** 2))
        )

    def _picks(self, demand: int, kind: UavType, thrifts: Doubles, share: float) -> Integers:
        """By subset of stations and thrift, and by size; −1 where nothing keeps the limits."""
        numbers = self._catalogue.numbers(demand, self._uav, kind)
        menus: list[Menu] = [self._catalogue.menus[n] for n in numbers]
        scores = [
            each.scores(thrifts, share * (self._objective.finish_by_s or math.inf))
            for each in menus
        ]
        picks = np.transpose([each.argmin(axis=1) for each in scores])
        timely = np.all([each.min(axis=1) < math.inf for each in scores], axis=0)
        if not self._drains or not kind.battery_j:
            return np.where(timely[:, np.newaxis], picks, -1)
        budget_j = (
            share * kind.battery_j * self._least_j[kind][demand] / max(1e-12, self._flight_j(kind))
        )
        unit, picks = (
            max(each.values.min() for each in menus) / max(budget_j, 1e-9),
            np.full_like(picks, -1),
        )
        for price in unit * _JOULE_PRICES:  # Raised until they fit.
            priced = zip(scores, menus, strict=True)
            trial = np.transpose(
                [(own + price * menu.energy_j).argmin(axis=1) for own, menu in priced]
            )
            fitting = timely & (picks[:, 0] < 0) & (self._energy_j(numbers, trial) <= budget_j)
            picks[fitting] = trial[fitting]
        return picks

    def _options(self, demand: int, thrifts: Doubles, share: float) -> Iterator[Option]:
        catalogue = self._catalogue
        picks = np.hstack([self._picks(demand, kind, thrifts, share) for kind in self._flying])
        rows = list(dict.fromkeys(map(tuple, picks[(picks >= 0).all(axis=1)].tolist())))
        if not rows:
            return
        chances = {
            number: chance * catalogue.kinds[number].chance
            for kind, chance in self._flying.items()
            for number in catalogue.numbers(demand, self._uav, kind)
        }
        bases = catalogue.menus[next(iter(chances))].bases
        values, (held_s, haste, uses) = np.zeros(len(rows)), np.zeros((3, len(rows), len(bases)))
        for (number, chance), own in zip(chances.items(), np.transpose(rows), strict=True):
            menu = catalogue.menus[number]
            values += chance * menu.values[own]
            held_s += chance * menu.held_s[own]
            haste += chance * menu.per_second * (menu.held_s[own] > 0)
            uses += menu.uses[own]
        for row, value, loads, used in zip(
            rows, values.tolist(), np.sqrt(held_s * haste).tolist(), uses.tolist(), strict=True
        ):
            by_name = {
                base.name: load for base, load, on in zip(bases, loads, used, strict=True) if on
            }
            yield Option(
                self._uav,
                demand,
                self._reserved,
                value,
                by_name,
                dict(zip(chances, row, strict=True)),
            )
