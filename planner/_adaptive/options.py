"""Each UAV's options: a type and a route, with one candidate policy for each of its job classes.

There are far too many combinations of candidates to list. But a UAV's classes depend on each other
only through the stations that they use and the battery that they share. So for each subset of
stations and each price on congestion, every class takes its best candidate, and that makes one
option. A battery limit is met by Lagrangian relaxation: a price on energy rises until the chosen
candidates fit.

Every option keeps the limits when its UAV flies alone. Other UAVs add waits, so the caller may ask
for options that use only a share of each limit.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Integers
from skydot._base.errors import InputError
from skydot.planner._model.flight import Deployment

from .candidates import CandidatePolicies, competing_uavs
from .job_classes import JobClasses
from .limits import battery_key, is_hard

_ENERGY_PRICES = np.array([0, *2.0 ** np.arange(-6, 16)])


class UavOption(NamedTuple):
    """One way for a UAV to fly the periods of one demand.

    ``picks`` maps each job class to the number of its candidate. ``loads`` has an entry for each
    station that is used. The product of two UAVs' loads there is roughly the value that is lost
    because one waits for the other.
    """

    uav: int
    demand: int
    reserved: Deployment
    value: float
    loads: dict[str, float]
    picks: dict[int, int]


def options_for(
    classes: JobClasses,
    candidates: Sequence[CandidatePolicies],
    uav: int,
    congestion_prices: tuple[float, ...],
    wanted_share: float,
) -> list[UavOption]:
    """A UAV's options within ``wanted_share`` of the limits, or else within a larger share."""
    builders = [_OptionBuilder(classes, candidates, uav, each) for each in classes.choices[uav]]
    easiest = min(builders, key=lambda each: max(each.time_share, each.battery_share))
    prices = np.unique(np.array(congestion_prices) * competing_uavs(classes.workload.scenario))
    least = max(easiest.time_share, easiest.battery_share) * (1 + 1e-9)
    for share in (min(1, max(wanted_share, 1.03 * least)), 1):
        if found := [each for builder in builders for each in builder.options(prices, share)]:
            return found
    raise InputError(easiest.why_infeasible())


class _OptionBuilder:
    """Makes the options of one UAV with one reserved type and route.

    ``time_share`` and ``battery_share`` are the least shares of the two limits that it needs,
    whichever type ends up flying. Above 1, the limit cannot be kept.
    """

    def __init__(
        self,
        classes: JobClasses,
        candidates: Sequence[CandidatePolicies],
        uav: int,
        reserved: Deployment,
    ) -> None:
        workload, objective = classes.workload, classes.workload.scenario.objective
        self._classes, self._candidates, self._objective = classes, candidates, objective
        self._uav, self._reserved, self._flying = uav, reserved, workload.flying(uav, reserved)
        self._demands = range(len(workload.demands))
        self._battery_limited = objective.within_battery or bool(objective.battery_probability)
        # A flight's energy is taken as normal. Each job allows for this many standard deviations.
        probability = objective.battery_probability or 0.0
        z = 0 if is_hard(probability) or probability <= 0.5 else NormalDist().inv_cdf(probability)
        self._deviations = z / math.sqrt(workload.periods)
        self._least_job_j: dict[Deployment, Doubles] = {}  # By flying type and demand.
        self.time_share = self.battery_share = 0.0
        self._time_critical = self._battery_critical = reserved
        self._slowest_demand = 0
        if self._battery_limited or objective.finish_by_s:
            for flown in self._flying:
                self._find_least_shares(flown)

    def options(self, congestion_prices: Doubles, share: float) -> list[UavOption]:
        """The options within ``share`` of the limits; none, unless every demand has one."""
        found = [list(self._options(demand, congestion_prices, share)) for demand in self._demands]
        return [each for own in found for each in own] if all(found) else []

    def why_infeasible(self) -> str:
        objective = self._objective
        home = self._classes.workload.scenario.charging_stations[self._uav].name
        if self.battery_share > self.time_share:
            flown, uav_type = self._battery_critical, self._battery_critical.uav_type
            return (
                f"objective.{battery_key(objective)}: the {uav_type.name} UAV of {home} needs at "
                f"least {self._least_flight_j(flown):,.0f} J in a slot and holds "
                f"{uav_type.battery_j:,.0f} J; use fewer periods or a larger battery"
            )
        limit_s, (uav_type, route) = objective.finish_by_s or 0, self._time_critical
        where = f" in period {self._slowest_demand + 1} of {route.describe()}" if route else ""
        return (
            f"objective.finish_by_s: no policy found for the {uav_type.name} UAV of {home} "
            f"finishes in {limit_s:g} s with probability {objective.finish_probability:g}{where}"
            f"{' and within its battery' * (self.time_share <= 1)}; the best needs about "
            f"{1.01 * self.time_share * limit_s:.3g} s, so allow more time"
        )

    def _find_least_shares(self, flown: Deployment) -> None:
        latencies_s, least_j = [], []
        for demand in self._demands:
            numbers = self._classes.numbers(demand, self._uav, flown)
            by_size = [self._candidates[n] for n in numbers]
            latencies_s.append(max(each.latency_s.min() for each in by_size))
            picks = np.array([[each.energy_j.argmin() for each in by_size]])
            least_j.append(self._energy_needed_j(numbers, picks)[0])
        self._least_job_j[flown] = np.array(least_j)
        if (
            share := max(latencies_s) / (self._objective.finish_by_s or math.inf)
        ) > self.time_share:
            self.time_share, self._time_critical = float(share), flown
            self._slowest_demand = int(np.argmax(latencies_s))
        share = self._least_flight_j(flown) / (flown.uav_type.battery_j or math.inf)
        if self._battery_limited and share > self.battery_share:
            self.battery_share, self._battery_critical = share, flown

    def _least_flight_j(self, flown: Deployment) -> float:
        return float(self._least_job_j[flown] @ self._classes.workload.period_counts)

    def _energy_needed_j(self, numbers: range, picks: Integers) -> Doubles:
        """For each row of picks, the energy to allow for a job so that the battery lasts."""
        chances = np.array([self._classes.members[n].chance for n in numbers])
        picked = [(self._candidates[n], own) for n, own in zip(numbers, picks.T, strict=True)]
        means_j = np.array([each.energy_j[own] for each, own in picked])
        if is_hard(self._objective.battery_probability):
            return np.asarray(means_j.max(axis=0))
        stds_j = np.array([each.energy_std_j[own] for each, own in picked])
        mean_j = chances @ means_j
        variance = chances @ (stds_j**2 + (means_j - mean_j) ** 2)
        return np.asarray(mean_j + self._deviations * np.sqrt(variance))

    def _picks(self, demand: int, flown: Deployment, prices: Doubles, share: float) -> Integers:
        """The best candidate for each size, in a row for each subset of stations and price.

        A row is −1 if nothing in it keeps the limits.
        """
        numbers = self._classes.numbers(demand, self._uav, flown)
        by_size = [self._candidates[n] for n in numbers]
        most_latency_s = share * (self._objective.finish_by_s or math.inf)
        scores = [each.scores(prices, most_latency_s) for each in by_size]
        picks = np.transpose([each.argmin(axis=1) for each in scores])
        on_time = np.all([each.min(axis=1) < math.inf for each in scores], axis=0)
        if not self._battery_limited or not flown.uav_type.battery_j:
            return np.where(on_time[:, np.newaxis], picks, -1)

        # The demands share the battery in proportion to the least that their jobs need.
        flight_j = max(1e-12, self._least_flight_j(flown))
        budget_j = share * flown.uav_type.battery_j * self._least_job_j[flown][demand] / flight_j
        unit = max(each.values.min() for each in by_size) / max(budget_j, 1e-9)
        picks = np.full_like(picks, -1)
        for price in (
            unit * _ENERGY_PRICES
        ):  # Each row keeps its picks at the first price that fits.
            priced = [own + price * c.energy_j for own, c in zip(scores, by_size, strict=True)]
            best = np.transpose([each.argmin(axis=1) for each in priced])
            fits = on_time & (picks[:, 0] < 0) & (self._energy_needed_j(numbers, best) <= budget_j)
            picks[fits] = best[fits]
        return picks

    def _options(self, demand: int, prices: Doubles, share: float) -> Iterator[UavOption]:
        picks = np.hstack([self._picks(demand, each, prices, share) for each in self._flying])
        rows = list(dict.fromkeys(map(tuple, picks[(picks >= 0).all(axis=1)].tolist())))
        if not rows:
            return
        chances = {
            number: chance * self._classes.members[number].chance
            for flown, chance in self._flying.items()
            for number in self._classes.numbers(demand, self._uav, flown)
        }
        bases = self._candidates[next(iter(chances))].bases
        values = np.zeros(len(rows))
        held_s, per_second, uses = np.zeros((3, len(rows), len(bases)))
        for (number, chance), own in zip(chances.items(), np.transpose(rows), strict=True):
            candidates = self._candidates[number]
            values += chance * candidates.values[own]
            held_s += chance * candidates.held_s[own]
            per_second += chance * candidates.per_second * (candidates.held_s[own] > 0)
            uses += candidates.uses[own]
        # A load is the geometric mean of the delay that a UAV causes and its own price of delay.
        loads = np.sqrt(held_s * per_second).tolist()
        for n, (row, value) in enumerate(zip(rows, values.tolist(), strict=True)):
            used = {base.name: loads[n][link] for link, base in enumerate(bases) if uses[n, link]}
            by_class = dict(zip(chances, row, strict=True))
            yield UavOption(self._uav, demand, self._reserved, value, used, by_class)
