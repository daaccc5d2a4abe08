"""Several masters at once on one cluster, with real matrices that are checked."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from skydot._base.arrays import Doubles, Shape
from skydot._base.errors import InputError
from skydot._base.host import cores, memory_bytes
from skydot._base.threads import Background
from skydot.cluster import Cluster
from skydot.cluster.internal import dispatcher_of
from skydot.coding.internal import Coder, check_operands, flops
from skydot.planner import Scenario
from skydot.planner.internal import (
    alike_periods,
    job_costs,
    largest_type,
    latency_at,
    median_s,
    sizes_in,
)
from skydot.runtime import Master, SparePolicy
from skydot.runtime.internal import CopyData, Driver, Workload

from ._job import MissionJob
from ._paced_clock import PacedClock, PacedStations
from ._stations import Stations

_MOST_UAVS = 64
_CALL_S, _BYTES_S = 0.004, 1e9  # Roughly what a copy costs in Ray.
_HEADROOM = 4


class RayFleet:
    """Servers are only simulated, so a few actors can do the real work of many (`_paced_clock`)."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        time_scale: float | None,
        actors: int,
        address: str | None,
        nodes: Mapping[str, str] | None,
    ) -> None:
        sizes = {
            size
            for slot in range(1, scenario.time.slots + 1)
            for periods in alike_periods(scenario, slot)
            for outcomes in sizes_in(scenario, slot, periods.first).marginals()
            for _, size in outcomes
        }
        _check_fits(scenario, sizes)
        fixed = time_scale or scenario.time_scale
        self.time_scales = {
            size: fixed or _scale_for(scenario, size, sizes) for size in sorted(sizes)
        }
        self._workload = cache(lambda size: Workload(size, seed))
        stations = {base.name: min(base.servers, actors) for base in scenario.base_stations}
        self._cluster = Cluster(stations=stations or {"unused": 1}, nodes=nodes, address=address)
        self._threads = Background(len(scenario.charging_stations), "skydot-uav")
        self._numbers = itertools.count()

    def warm_up(self) -> None:
        """First calls are slow, which is no part of any scenario."""
        a, b = self._workload(max(self.time_scales, key=math.prod)).operands(0)
        Master(self._cluster, policy=SparePolicy(2 * self._cluster.servers)).matmul(a, b)

    def fly(self, stations: Stations, jobs: Sequence[MissionJob]) -> None:
        """One period's jobs. Matrices are made before it and checked after, outside its time."""
        shapes = [job.strategy.setup.shape for job in jobs]
        works = [(self._workload(shape), next(self._numbers)) for shape in shapes]
        operands = [workload.operands(number) for workload, number in works]
        scale = max(self.time_scales[shape] for shape in shapes)
        shared = PacedStations(stations, stations.turns(len(jobs)), scale)
        products = self._threads.map(partial(self._fly_one, shared), jobs, operands)
        shared.run()
        for job, product, (workload, number) in zip(jobs, list(products), works, strict=True):
            job.error = workload.error(number, product)

    def close(self) -> None:
        self._cluster.close()  # Jobs in flight notice, and end.
        self._threads.shutdown(cancel_futures=True)

    def _fly_one(
        self, shared: PacedStations, job: MissionJob, operands: tuple[Doubles, Doubles]
    ) -> Any:
        try:
            clock, strategy = PacedClock(job, shared), job.strategy
            coder = Coder(strategy.setup.code, check_operands(*operands), None)
            strategy.setup = replace(strategy.setup, shortfall=coder.guard.shortfall)
            dispatcher, data = dispatcher_of(self._cluster), CopyData(strategy.setup.code, coder)
            # After Ctrl-C, finishing alone at the model's pace could take long.
            driver = Driver(dispatcher, strategy, data, clock, outlast_cluster=False)
            shared.await_turn(job.uav)
            product, report = driver.run()
            clock.finish(report)
            return product
        finally:
            shared.end_turn(job.uav, leaving=True)


def _check_fits(scenario: Scenario, sizes: set[Shape]) -> None:
    uavs = len(scenario.charging_stations)
    if uavs > _MOST_UAVS:
        raise InputError(
            f"at most {_MOST_UAVS} UAVs fly on Ray at once, not {uavs}; simulate instead"
        )
    for m, n, p in sizes:
        if 8 * (m * n + n * p + m * p) * (4 * uavs + len(sizes)) > memory_bytes():
            raise InputError(f"jobs of size {m}×{n}×{p} do not fit in memory; simulate instead")


def _scale_for(scenario: Scenario, size: Shape, sizes: set[Shape]) -> float:
    """Real seconds for each model second, such that a typical job has room for its real work."""
    code, home = scenario.code, scenario.charging_stations[0]

    def real_s(shape: Shape) -> float:
        m, n, p = shape[0] / code.t, shape[1] / code.s, shape[2] / code.t
        copy_s = (
            2 * m * n * p / flops() + 8 * (m * n + n * p + m * p) / _BYTES_S / cores() + _CALL_S
        )
        return 1.5 * code.threshold * copy_s

    together = len(sizes_in(scenario, 1).groups) == 1
    others_s = real_s(size) if together else sum(map(real_s, sizes)) / len(sizes)
    period_s = real_s(size) + (len(scenario.charging_stations) - 1) * others_s

    costs = job_costs(scenario, home, largest_type(scenario), size)
    typical_s = code.plain_copies * costs.own_copy_s(0)
    for base in scenario.base_stations:
        law, link = latency_at(scenario, base), costs.links[base.name]
        wait_s = median_s(law, link.server_s) if law else costs.deadline_s
        typical_s = min(typical_s, code.s * code.t * link.send_s + link.receive_s + wait_s)
    return float(f"{max(0.3, _HEADROOM * period_s) / (typical_s + costs.assemble_s):.2g}")
