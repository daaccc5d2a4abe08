"""A mission's accounts: the dollars, joules and seconds that each job took."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot.coding import Code
from skydot.coding.internal import plain_indices
from skydot.planner import Scenario
from skydot.planner.internal import COST_KINDS, on_demand_cost, reservation_cost
from skydot.runtime.internal import CopySizes

from ._assignments import Subscriptions
from ._job import MissionJob
from ._world import Period

_TOLERANCE = 1e-10


class JobRecord(NamedTuple):
    """One job. Its cost includes its share of the reservation, any crash, and subscriptions."""

    job: int
    flight: int
    slot: int
    period: int
    station: str
    uav_type: str
    crashed: bool
    size: Shape
    rounds: int
    local: int
    offloaded: int
    latency_s: float
    cost: float
    energy_j: float
    work: float  # Of all copies ordered, as a multiple of the plain product's.
    bytes: int
    error: float | None
    wrong: bool
    overran: bool
    link_wait_s: float = 0.0
    server_wait_s: float = 0.0  # The mean of its offloaded copies.
    battery_left_j: float | None = None  # Below 0 once it has run out; None on the mains.


@lru_cache(maxsize=1024)
def _copies(code: Code, shape: Shape) -> tuple[int, int, int]:
    """The bytes of a copy and of its result, and the number of plain copies."""
    sizes = CopySizes(code, shape)
    return sizes.input_bytes, sizes.result_bytes(), len(plain_indices(code))


class Ledger:
    def __init__(self, scenario: Scenario) -> None:
        self.records: list[JobRecord] = []
        self.dollars, self.joules, self.seconds = (dict.fromkeys(COST_KINDS, 0.0) for _ in range(3))
        self.peak_servers: dict[str, int] = {}
        self._fees = {base.name: base.subscription_per_period for base in scenario.base_stations}
        self._batteries_j = {uav.name: uav.battery_j or None for uav in scenario.uav_types}
        self._left_j: list[float | None] = []
        self._used: defaultdict[int, set[str]] = defaultdict(set)  # By slot, by a user's policy.
        self.slowest: tuple[int, MissionJob] | None = None
        self._scenario = scenario
        self._reservations = {
            uav.name: reservation_cost(scenario, uav) for uav in scenario.uav_types
        }
        self._on_demand = on_demand_cost(scenario)

    def add_period(
        self,
        period: Period,
        reserved: Sequence[str],
        flying: Sequence[str],
        subscriptions: Subscriptions,
        jobs: Sequence[MissionJob],
    ) -> None:
        scenario = self._scenario
        if period.place == 1:
            self._left_j = [self._batteries_j[kind] for kind in flying]
        for job in jobs if subscriptions is None else ():
            self._used[period.slot].update(*(each.split.offload for each in job.strategy.rounds))
        fees = sum(map(self._fees.__getitem__, subscriptions or ()))
        share = 1 / scenario.time.periods(period.slot)
        for uav, job in enumerate(jobs):
            crashed = flying[uav] != reserved[uav]
            dollars = {
                "reservation": share * self._reservations[reserved[uav]],
                "replacement": share * crashed * self._on_demand,
                "crash_penalty": share * crashed * scenario.prices.crash_penalty,
                "subscription": fees / len(flying),
            }
            local, offloaded, received, energy_j = self._charge_work(job, dollars)
            if (left_j := self._left_j[uav]) is not None:
                self._left_j[uav] = left_j - energy_j
            input_bytes, result_bytes, plain = _copies(job.strategy.setup.code, period.sizes[uav])
            moved_bytes = offloaded * input_bytes + received * result_bytes
            if self.slowest is None or job.finished_s > self.slowest[1].finished_s:
                self.slowest = len(self.records) + 1, job
            for kind, amount in dollars.items():
                self.dollars[kind] += amount
            self.records.append(
                JobRecord(
                    len(self.records) + 1,
                    period.flight + 1,
                    period.slot,
                    period.number + 1,
                    scenario.charging_stations[uav].name,
                    flying[uav],
                    crashed,
                    period.sizes[uav],
                    len(job.strategy.rounds),
                    local,
                    offloaded,
                    job.finished_s,
                    sum(dollars.values()),
                    energy_j,
                    (local + offloaded) / plain,
                    moved_bytes,
                    job.error,
                    job.error is not None and not job.error <= _TOLERANCE,
                    job.overran,
                    job.link_wait_s,
                    job.server_wait_s / max(1, offloaded),
                    self._left_j[uav],
                )
            )

    def close(self, peak_servers: dict[str, int]) -> None:
        """Charge a user's policy for its subscriptions, which are known only at the end."""
        self.peak_servers, fleet = peak_servers, len(self._scenario.charging_stations)
        fees = {
            slot: math.fsum(map(self._fees.__getitem__, names)) / fleet
            for slot, names in self._used.items()
        }
        for number, record in enumerate(self.records) if any(fees.values()) else ():
            self.dollars["subscription"] += fees[record.slot]
            self.records[number] = record._replace(cost=record.cost + fees[record.slot])

    def _charge_work(
        self, job: MissionJob, dollars: dict[str, float]
    ) -> tuple[int, int, int, float]:
        """Add a job's own costs to ``dollars``.

        Gives the numbers of copies that were local, offloaded and received, and the joules used.
        """
        prices, costs, rounds = self._scenario.prices, job.costs, job.strategy.rounds
        local = offloaded = received = 0
        local_s = sending_s = fees = sent_j = received_j = 0.0
        for copy in job.copies:
            if copy.station is None:
                local += 1
                unfinished_s = max(0.0, copy.due_s - job.enough_s)
                local_s += costs.encode_s + max(0.0, costs.local_s - unfinished_s)
            else:
                link = costs.links[copy.station]
                offloaded += 1
                sending_s += costs.encode_s + link.send_s
                fees += link.price
                sent_j += link.send_j
                if copy.task in job.arrived_s:
                    received, received_j = received + 1, received_j + link.receive_j
        if prices.per_round:
            fees += prices.per_round * sum(bool(each.split.offload) for each in rounds)
        hover_j = job.finished_s * costs.hover_power_w

        dollars["local"] = prices.work_per_s * local_s
        dollars["offload"] = (
            prices.work_per_s * sending_s + fees + prices.receive_per_j * received_j
        )
        dollars["decode"] = costs.decode_cost
        dollars["hover"] = prices.hover_per_j * hover_j
        if len(rounds) >= self._scenario.stages - 1 > 1:
            dollars["shortfall_penalty"] = prices.shortfall_penalty
        self.joules["offload"] += sent_j + received_j
        self.joules["hover"] += hover_j
        self.seconds["local"] += local_s
        self.seconds["offload"] += sending_s
        self.seconds["decode"] += costs.decode_s
        self.seconds["hover"] += job.finished_s
        return local, offloaded, received, sent_j + received_j + hover_j
