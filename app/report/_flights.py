"""What each UAV did in each period of a mission's first slot, which its pictures show."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Doubles
from skydot.missions import Mission
from skydot.missions.internal import JobRecord
from skydot.planner import Scenario
from skydot.planner.internal import Point, type_named, uplink_rates_bit_s

_MOST_PERIODS = 500  # Of a longer slot, only some periods are drawn.


class PeriodSummary(NamedTuple):
    """One UAV's jobs in one period of the slot, over all its flights."""

    start_s: float
    position: Point
    station: str | None  # Where most of them sent most copies. None stands for the UAV itself.
    handover: bool
    battery_percent: float  # The mean that is left when the period ends. NaN on the mains.
    used_mbit_s: float  # NaN if no job was offloaded.
    best_mbit_s: float
    latencies_s: Doubles  # The 10th, 50th and 90th percentiles.


class FirstSlot:
    """``periods`` has a list for each UAV, with a summary of every ``step``-th period."""

    def __init__(self, scenario: Scenario, mission: Mission) -> None:
        self.scenario, self.routes = scenario, mission.routes
        self.first_uav_type = type_named(scenario, mission.records[0].uav_type)
        self.step = 1 + (scenario.time.periods(1) - 1) // _MOST_PERIODS
        jobs: defaultdict[str, defaultdict[int, list[JobRecord]]]
        jobs, first_periods = defaultdict(lambda: defaultdict(list)), dict[int, int]()
        for each in mission.records:
            place = each.period - first_periods.setdefault(each.flight, each.period)
            if each.slot == 1 and place % self.step == 0:
                jobs[each.station][place].append(each)
        self.periods = {
            name: [self._summarise(*each) for each in own.items()] for name, own in jobs.items()
        }

    def _summarise(self, place: int, jobs: Sequence[JobRecord]) -> PeriodSummary:
        scenario, first = self.scenario, jobs[0]
        position = Point(first.x_m, first.y_m, first.height_m)
        rates = uplink_rates_bit_s(scenario, type_named(scenario, first.uav_type), position)
        ((station, _),) = Counter(each.base_station for each in jobs).most_common(1)
        used = [each.link_rate_bit_s for each in jobs if each.link_rate_bit_s]
        shares = [
            each.battery_left_j / type_named(scenario, each.uav_type).battery_j
            for each in jobs
            if each.battery_left_j is not None
        ]
        return PeriodSummary(
            place * scenario.time.period_s,
            position,
            station,
            any(each.handovers for each in jobs),
            100 * float(np.mean(shares)) if shares else np.nan,
            float(np.median(used)) / 1e6 if used else np.nan,
            max(rates.values(), default=0) / 1e6,
            np.quantile([each.latency_s for each in jobs], [0.1, 0.5, 0.9]),
        )
