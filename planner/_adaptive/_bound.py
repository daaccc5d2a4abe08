"""What no policy can beat.

The UAV is told ahead what each copy will take, never queues, and sends to one station that has the
best link, price and latencies of all. It needs only as many results as there are plain copies, each
of which starts as soon as it is sent. That is sampled, and three standard errors are taken off.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles, Shape
from skydot._base.jit import kernel
from skydot.planner._costs import job_costs
from skydot.planner._latency import Latency, delays_s, slow_downs
from skydot.planner._physics import copy_operations
from skydot.planner._plan import Share
from skydot.planner._reservation import type_cost
from skydot.planner._scenario import Cut, Scenario, UavType, latency_at, type_named
from skydot.planner._scenario_file import load_scenario

from ._flights import Flights
from ._job_model import JobModel, dollar_value
from ._nearby import Nearby, codes_of

_LEVELS = 2048
_SAMPLES, _LEAST_SAMPLES, _MOST_SAMPLES = 200_000, 50, 20_000
_MOST_COPIES = 500


class Least(NamedTuple):
    """A flight's phase two."""

    value: float = 0.0
    energy_j: float = 0.0  # Of the policy that has that value.
    variance: float = 0.0

    def plus(self, other: "Least", weight: float) -> "Least":
        value, energy_j = self.value + weight * other.value, self.energy_j + weight * other.energy_j
        return Least(value, energy_j, self.variance + weight**2 * other.variance)

    @property
    def sure(self) -> float:
        return max(0.0, self.value - 3 * math.sqrt(self.variance))


def allowed_types(scenario: Scenario, uav: int) -> Sequence[UavType]:
    name = scenario.charging_stations[uav].uav_type
    return [type_named(scenario, name)] if name else scenario.uav_types


class Bound:
    """``by_type`` has each UAV's least for each type that it may reserve."""

    def __init__(self, flights: Flights, seed: int) -> None:
        self._flights, self._scenario = flights, flights.scenario
        self._nearby, self._rng = (
            Nearby(self._scenario),
            np.random.default_rng([seed, flights.slot]),
        )
        jobs = sum(len(own) for sizes in flights.sizes for own in sizes) * len(
            self._scenario.uav_types
        )
        self._samples = min(_MOST_SAMPLES, max(_LEAST_SAMPLES, _SAMPLES // jobs))
        bases = self._scenario.base_stations
        self._fee = min((base.subscription_per_period for base in bases), default=0) / flights.fleet
        self._price = min((base.price_per_copy for base in bases), default=0)
        self._servers = sum(base.servers for base in bases)
        self._times_s = cache(self._fastest_times_s)
        self.by_type: list[dict[UavType, Least]] = []
        for uav in range(flights.fleet):
            flown = cache(lambda kind, uav=uav: self._flight(uav, kind))
            self.by_type.append({})
            for reserved in allowed_types(self._scenario, uav):
                least = Least()
                for kind, chance in flights.flying(uav, reserved).items():
                    least = least.plus(flown(kind), chance)
                self.by_type[-1][reserved] = least

    def with_phase_one(self, uav: int, reserved: UavType) -> Least:
        cost = type_cost(self._scenario, reserved, self._flights.strong_wind[uav])
        return self.by_type[uav][reserved].plus(Least(cost), dollar_value(self._scenario))

    def total(self, phase_one: bool) -> Least:
        total = Least()
        for uav, own in enumerate(self.by_type):
            total = total.plus(
                min(self.with_phase_one(uav, k) if phase_one else own[k] for k in own), 1
            )
        return total

    def _flight(self, uav: int, kind: UavType) -> Least:
        """Whoever offloads pays at least an equal share of the cheapest subscription."""
        total = Least()
        for periods, sizes in zip(self._flights.demands, self._flights.sizes, strict=True):
            local, offloading = Least(), Least(dollar_value(self._scenario) * self._fee)
            for shape, chance in sizes[uav].items():
                both = [self._job(uav, kind, shape, code) for code in codes_of(self._scenario)]
                local = local.plus(min(each[0] for each in both), chance)
                offloading = offloading.plus(min(each[1] for each in both), chance)
            total = total.plus(min(local, offloading), periods.number)
        return total

    def _job(self, uav: int, kind: UavType, shape: Shape, code: Cut) -> tuple[Least, Least]:
        """All local, and with any offloading."""
        scenario, home = self._scenario, self._scenario.charging_stations[uav]
        bases = self._nearby.best_links(home, kind)
        job = JobModel(
            scenario, shape, code, bases, job_costs(scenario, home, kind, shape, code, bases)
        )
        costs, rates, needed = job.costs, job.rates, code.plain_copies
        per_local = rates.per_local_copy + rates.per_local_second * costs.local_s
        local_s = needed * (costs.encode_s + costs.local_s) + costs.decode_s
        local = Least(
            rates.per_job + needed * per_local + rates.per_second * local_s,
            costs.hover_power_w * local_s,
        )
        if not bases:
            return local, local
        n = int(job.send_s.argmin())
        per_sent = rates.per_sent[n] - dollar_value(scenario) * (job.links[n].price - self._price)
        values, times_s = _foreseen(
            self._times_s(shape, code),
            int(self._rng.integers(1 << 31)),
            self._samples,
            needed,
            self._servers,
            np.array([job.send_s[n], costs.encode_s, costs.local_s]),
            np.array(
                [per_sent, rates.per_received[n], per_local, rates.per_round, rates.per_second]
            ),
        )
        value = rates.per_job + rates.per_second * costs.decode_s + float(values.mean())
        energy_j = costs.hover_power_w * (float(times_s.mean()) + costs.decode_s)
        return local, Least(value, energy_j, float(values.var()) / len(values))

    def _fastest_times_s(self, shape: Shape, code: Cut) -> Doubles:
        """At each level, the least quantile of any station that can hold the copy."""
        scenario, times_s = self._scenario, np.full(_LEVELS, np.inf)
        links = job_costs(
            scenario, scenario.charging_stations[0], scenario.uav_types[0], shape, code
        ).links
        stations = {
            (
                latency_at(scenario, base),
                base.server_operations_per_s,
                max(base.server_speeds or [1]),
            )
            for base in scenario.base_stations
            if links[base.name].fits
        }
        for law, rate, speed in stations:
            compute_s = copy_operations(code, shape) / (rate or math.inf)
            times_s = np.minimum(times_s, _quantiles_s(law or Latency(), compute_s) / speed)
        return times_s


def least_cost(scenario: Scenario, alike: Sequence[tuple[int, ...]], seed: int) -> Share:
    scenario, total = load_scenario(scenario, {"objective.minimise": "cost"}), Least()
    for slots in alike:
        total = total.plus(
            Bound(Flights(scenario, slots[0]), seed).total(phase_one=True), len(slots)
        )
    return Share(cost=total.sure, energy_j=total.energy_j)


def _quantiles_s(law: Latency, compute_s: float) -> Doubles:
    """From below. A policy could dodge trouble that lasts, and outages, so those are left out."""
    delays = delays_s(law)
    if law.mean_s or law.pareto_shape:
        delays = np.concatenate([[law.shift_s], delays[:-1]])
    delays = delays[:1] if law.sample_interval_s else delays
    factors = [(1.0, law.scale)] if law.slow_spell_s else slow_downs(law)
    times_s = np.concatenate([factor * (compute_s + delays) for _, factor in factors])
    chances = np.repeat([chance for chance, _ in factors], len(delays)) / len(delays)
    order = np.argsort(times_s)
    reached = (1 - law.loss_probability) * np.cumsum(chances[order])
    places = np.searchsorted(reached + 1e-12, np.arange(_LEVELS) / _LEVELS, "right")
    return np.asarray(np.append(times_s[order], np.inf)[places])


@kernel
def _foreseen(
    times_s: Doubles,
    seed: int,
    samples: int,
    needed: int,
    servers: int,
    steps_s: Doubles,
    rates: Doubles,
) -> tuple[Doubles, Doubles]:
    """Each sample's least value over the numbers of local and sent copies, and the time then."""
    send_s, encode_s, local_s = steps_s
    per_sent, per_received, per_local, per_round, per_second = rates
    values, ends_s, back_s = np.empty(samples), np.empty(samples), np.empty(needed)
    luck = np.uint64(seed)
    for sample in range(samples):
        end_s = needed * (encode_s + local_s)
        best = needed * per_local + per_second * end_s
        back_s[:] = np.inf
        for sent in range(1, _MOST_COPIES + 1):
            floor = per_round + sent * (per_sent + per_second * send_s)
            if floor >= best or sent == _MOST_COPIES:
                best = min(best, floor)
                break
            luck = luck * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            new_s = sent * send_s + times_s[np.int64(luck >> np.uint64(40)) % len(times_s)]
            for place in range(needed):  # The earliest stay, in order.
                back_s[place], new_s = min(back_s[place], new_s), max(back_s[place], new_s)
            for remote in range(1, min(sent, needed) + 1):
                local, waves = needed - remote, (remote + servers - 1) // servers
                if back_s[remote - 1] == np.inf:
                    break
                own_s = max(
                    back_s[remote - 1], send_s + waves * times_s[0], local * (encode_s + local_s)
                )
                own_s = max(own_s, local * encode_s + sent * send_s)
                value = (
                    per_round
                    + sent * per_sent
                    + remote * per_received
                    + local * per_local
                    + per_second * own_s
                )
                if value < best:
                    best, end_s = value, own_s
        values[sample], ends_s[sample] = best, end_s
    return values, ends_s
