"""A mission's accounts: the dollars, joules and seconds that each job took."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from skydot._base.arrays import Shape
from skydot.planner import Scenario
from skydot.planner.internal import (
    COST_KINDS,
    JobBill,
    handovers,
    has_routes,
    on_demand_cost,
    reservation_cost,
)

from ._assignments import Connections
from ._job import MissionJob
from ._world import Period

_TOLERANCE = 1e-10


class JobRecord(NamedTuple):
    """One job. Its cost includes its handovers, and its share of the reservation, any crash, and
    subscriptions.
    """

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
    x_m: float = 0.0  # Where the UAV was when the job began.
    y_m: float = 0.0
    height_m: float = 0.0
    base_station: str | None = None  # The one that was sent the most copies.
    link_rate_bit_s: float | None = None  # Of the uplink to that station.
    handovers: int = 0


class Ledger:
    def __init__(self, scenario: Scenario) -> None:
        self.records: list[JobRecord] = []
        self.dollars, self.joules, self.seconds = (dict.fromkeys(COST_KINDS, 0.0) for _ in range(3))
        self.peak_servers: dict[str, int] = {}
        self._fees = {base.name: base.subscription_per_period for base in scenario.base_stations}
        self._capacities_j = {uav.name: uav.battery_j or None for uav in scenario.uav_types}
        self.batteries_j: list[float | None] = []  # What each UAV has left.
        self._moving = has_routes(scenario)
        self._connected: Mapping[str, Collection[str]] | None = None  # In the last period.
        # The stations that a user's policy has used, by slot, by period if on routes, and by UAV.
        self._used: defaultdict[tuple[int, int], defaultdict[str, set[str]]]
        self._used = defaultdict(lambda: defaultdict(set))
        self._unpaid: list[tuple[int, int]] = []  # Each of its jobs' slot and period, as there.
        self.slowest: tuple[int, MissionJob] | None = None
        self._scenario = scenario
        self._reservations = {
            uav.name: reservation_cost(scenario, uav) for uav in scenario.uav_types
        }
        self._on_demand = on_demand_cost(scenario)

    def take_off(self, flying: Sequence[str]) -> None:
        """A slot begins, with these types and full batteries."""
        self.batteries_j[:] = [self._capacities_j[kind] for kind in flying]
        self._connected = None

    def add_period(
        self,
        period: Period,
        reserved: Sequence[str],
        flying: Sequence[str],
        connections: Connections | None,
        jobs: Sequence[MissionJob],
    ) -> None:
        scenario = self._scenario
        fees, joined = 0.0, dict[str, int]()
        if connections is None:
            self._note_use((period.slot, period.place * self._moving), jobs)
        else:
            fees = sum(map(self._fees.__getitem__, connections.subscriptions))
            if self._moving and (before := self._connected) is not None:
                joined = {n: handovers(before[n], own) for n, own in connections.by_uav.items()}
            self._connected = connections.by_uav
        share = 1 / scenario.time.periods(period.slot)
        for uav, job in enumerate(jobs):
            crashed, name = flying[uav] != reserved[uav], scenario.charging_stations[uav].name
            dollars = {
                "reservation": share * self._reservations[reserved[uav]],
                "replacement": share * crashed * self._on_demand,
                "crash_penalty": share * crashed * scenario.prices.crash_penalty,
                "subscription": fees / len(flying),
                "handover": joined.get(name, 0) * scenario.prices.per_handover,
            }
            bill, costs = self._bill(job), job.costs
            dollars |= bill.dollars
            energy_j, offloaded = bill.radio_j + bill.hover_j, bill.offloaded
            local, idle_s = len(job.copies) - offloaded, max(0.0, costs.airborne_s - job.finished_s)
            if (left_j := self.batteries_j[uav]) is not None:
                self.batteries_j[uav] = left_j - energy_j - idle_s * costs.propulsion_power_w
            if self.slowest is None or job.finished_s > self.slowest[1].finished_s:
                self.slowest = len(self.records) + 1, job
            for kind, amount in dollars.items():
                self.dollars[kind] += amount
            base = _main_station(job)
            x_m, y_m, height_m = job.strategy.setup.position_m or (0, 0, 0)
            self.records.append(
                JobRecord(
                    len(self.records) + 1,
                    period.flight + 1,
                    period.slot,
                    period.number + 1,
                    name,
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
                    self.batteries_j[uav],
                    x_m,
                    y_m,
                    height_m,
                    base,
                    costs.links[base].uplink_bit_s if base else None,
                    joined.get(name, 0),
                )
            )

    def close(self, peak_servers: dict[str, int]) -> None:
        """Charge a user's policy for subscriptions and handovers, which are known only now."""
        self.peak_servers, fleet = peak_servers, len(self._scenario.charging_stations)
        fees = {
            when: math.fsum(map(self._fees.__getitem__, set().union(*used.values()))) / fleet
            for when, used in self._used.items()
        }
        for number, (slot, place) in enumerate(self._unpaid):
            record, joined = self.records[number], 0
            if place > 1:
                used = (self._used[slot, each][record.station] for each in (place - 1, place))
                joined = handovers(*used)
            self.dollars["subscription"] += fees[slot, place]
            self.dollars["handover"] += (price := joined * self._scenario.prices.per_handover)
            cost = record.cost + fees[slot, place] + price
            self.records[number] = record._replace(cost=cost, handovers=joined)

    def _note_use(self, when: tuple[int, int], jobs: Sequence[MissionJob]) -> None:
        self._unpaid += [when] * len(jobs)
        for home, job in zip(self._scenario.charging_stations, jobs, strict=False):
            self._used[when][home.name].update(*(r.split.offload for r in job.strategy.rounds))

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


def _main_station(job: MissionJob) -> str | None:
    stations = [copy.station for copy in job.copies if copy.station]
    return max(dict.fromkeys(stations), key=stations.count, default=None)
