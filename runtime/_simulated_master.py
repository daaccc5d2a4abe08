"""Jobs on simulated servers: what `Job` is for real ones."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from skydot._base.arrays import Shape
from skydot.cluster.internal import Draws, HostLink, has_links
from skydot.cluster.stragglers import Model
from skydot.coding import Code
from skydot.coding.internal import Grid

from ._core.copy_routes import CopyRouter
from ._core.estimates import ClusterEstimates, Knowledge
from ._core.report import Report
from ._core.sizes import CopySizes, TileSizes
from ._core.virtual_cluster import Hardware, VirtualCluster
from ._log.job_log import JobLog, log_of
from ._policies.policy import Policy
from ._schedules.chooser import ScheduleChooser
from ._schedules.schedule import ProductSize
from ._strategies.rounds import Rounds, RoundsSetup, exact_shortfall
from ._strategies.streaming import Streaming
from ._strategies.tiles.base import TileStrategy
from ._strategies.tiles.task import most_mixed_cells

_NUMBER_BYTES = 8
_MOST_AMPLIFICATION = 2000  # As for float64 at its default tolerance.
_copy_sizes = lru_cache(maxsize=256)(CopySizes)


class SimulatedMaster:
    """Runs jobs with tiles one after another, and learns of its servers as a real master does."""

    def __init__(
        self,
        stations: Mapping[str, int],
        hardware: Hardware,
        model: Model,
        seed: int,
        hosts: Mapping[str, HostLink] | None = None,
    ) -> None:
        self.cluster, self._hardware = VirtualCluster(stations, hardware, hosts), hardware
        self._servers, self._last_draws = sum(stations.values()), Draws(model, seed, 0)
        rates = hardware.server_operations_per_s, hardware.master_operations_per_s
        self._estimates = ClusterEstimates(*rates, hardware.call_s)
        self._chooser = ScheduleChooser(self._estimates)

    def run(
        self,
        shape: Shape | Grid,
        local: bool | None = False,
        coded_ending: bool = True,
        strategy: type[TileStrategy[Any]] = Streaming,
        draws: Draws | None = None,
    ) -> Report:
        """``local`` and ``coded_ending`` are as for `Master`. By default ``draws`` are the next."""
        self._last_draws = self._last_draws._replace(job=self._last_draws.job + 1)
        grid = shape if isinstance(shape, Grid) else Grid.of(shape, self._servers)
        most_amplification = _MOST_AMPLIFICATION * (
            coded_ending and type(grid) is Grid and not grid.inner
        )
        size = ProductSize(grid, (_NUMBER_BYTES,) * 3, most_mixed_cells(most_amplification), local)
        size = size._replace(may_wave=strategy is Streaming)
        self.last_schedule = schedule = self._chooser.choose(size, self._look)
        setup = self._chooser.setup(size, schedule, most_amplification)
        while self._chooser.renew(size, self._look):  # A real master does so while it waits.
            pass
        self._strategy, draws = strategy(setup), draws or self._last_draws
        report = self.cluster.run(self._strategy, TileSizes(schedule.grid), draws, self._estimates)
        self._chooser.record(report.elapsed_s, (size, schedule))
        return report

    def _look(self) -> Knowledge:
        return self._estimates.knowledge(*self.cluster.survey(), self.cluster.simulator.now_s)

    def last_log(self) -> JobLog:
        return log_of(self._strategy, self.cluster.steps)


def simulate_rounds(
    code: Code,
    policy: Policy,
    deadline_s: float,
    shape: Shape,
    stations: Mapping[str, int],
    hardware: Hardware,
    draws: Draws,
) -> Report:
    """One job in rounds, on idle servers.

    With no link model they count as sharing the master's memory, so the master mixes every copy.
    """
    setup = RoundsSetup(code, shape, stations, exact_shortfall(code), lambda *_: deadline_s)
    cluster, sizes = VirtualCluster(stations, hardware), _copy_sizes(code, shape)
    router = CopyRouter(sizes, policy.mixing_stations(shape)) if has_links(draws.model) else None
    return cluster.run(Rounds(setup, policy), sizes, draws, router=router)
