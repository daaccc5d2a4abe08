"""A mission's accounts: the dollars, joules and seconds that each job took."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot.planner import Scenario
from skydot.planner.internal import COST_KINDS, JobBill, on_demand_cost, reservation_cost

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
    bytes: int  # On the radio, in both directions.
    error: float | None
    wrong: bool
    overran: bool
    link_wait_s: float = 0.0
    server_wait_s: float = 0.0  # The mean of its offloaded copies.
    battery_left_j: float | None = None  # Below 0 once it has run out; None on the mains.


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
            bill, costs = self._bill(job), job.costs
            dollars |= bill.dollars
            energy_j, offloaded = bill.radio_j + bill.hover_j, bill.offloaded
            local, idle_s = len(job.copies) - offloaded, max(0.0, costs.airborne_s - job.finished_s)
            if (left_j := self._left_j[uav]) is not None:
                self._left_j[uav] = left_j - energy_j - idle_s * costs.hover_power_w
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
                    len(job.copies) / costs.code.plain_copies,
                    round(bill.moved_bytes),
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

    def _bill(self, job: MissionJob) -> JobBill:
        """A job's own costs, which are also added to the totals of joules and seconds."""
        bill = JobBill(self._scenario, job.costs)
        for copy in job.copies:
            if copy.station and copy.upload:
                bill.add_offloaded(copy.station, copy.upload, copy.task in job.arrived_s)
                bill.sending_s += copy.upload.coding_s
            else:
                bill.local_s += max(0.0, min(copy.due_s, job.enough_s) - (copy.began_s or 0.0))
        rounds = [bool(each.split.offload) for each in job.strategy.rounds]
        bill.close(rounds, job.decode_s, job.finished_s)
        self.joules["offload"] += bill.radio_j
        self.joules["hover"] += bill.hover_j
        self.seconds["local"] += bill.local_s
        self.seconds["offload"] += bill.sending_s
        self.seconds["decode"] += job.decode_s
        self.seconds["hover"] += job.finished_s
        return bill
