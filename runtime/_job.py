"""One job on real servers: choosing its strategy and its data, and running them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from skydot._base.arrays import Shape
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot.cluster import Cluster
from skydot.cluster.internal import BlockCache, Draws, dispatcher_of, terms
from skydot.coding import Code
from skydot.coding.internal import (
    Coder,
    Encoder,
    Operands,
    PiecedProduct,
    ScaledOperandCache,
    TiledProduct,
    has_complex_weights,
)

from ._core.clock import Clock
from ._core.control import JobControl
from ._core.copy_routes import CopyRouter
from ._core.driver import Driver
from ._core.estimates import ClusterEstimates
from ._core.product_data import ProductData
from ._core.report import Report
from ._core.sizes import CopySizes
from ._core.strategy import Strategy, Task
from ._data.copies import CopyData
from ._data.grid import GridData
from ._data.pieces import PieceData
from ._data.tiles import TileData, dense_kind
from ._learned import Learned
from ._log.job_log import JobLog, log_of
from ._policies.defaults import default_code, default_deadline_s
from ._policies.plan_policy import planned_product
from ._policies.policy import Policy, Split
from ._schedules.schedule import JobSchedule
from ._strategies.one_wave import OneWave
from ._strategies.rounds import Rounds, RoundsSetup, Shortfall
from ._strategies.streaming import Streaming
from ._strategies.tiles.base import TileStrategy
from ._strategies.tiles.task import TileSetup
from ._warnings import warn_if_offloading_broke

JOBS_AT_ONCE = 16


@dataclass(frozen=True)
class Result:
    """A product, the report of its job, and if that was streamed its log."""

    product: Any
    report: Report
    log: JobLog | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        shape = "×".join(map(str, self.product.shape)) or "scalar"
        return f"<Result {shape} {self.report.dtype}, in {self.report.elapsed_s:.3g} s>"

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


class Settings(Protocol):
    """What a job reads of its `Master`."""

    cluster: Cluster
    code: Code | None
    policy: Policy
    deadline: float | None
    tolerance: float | None
    check: bool
    local: bool | None
    coded_ending: bool
    memory: int | None

    @property
    def streams(self) -> bool: ...


class Job:
    """One product of operands that are in memory. Its clock starts when it is made.

    By default its ``draws`` are the cluster's next, and it shares what is ``learned`` with the
    cluster's other jobs. An experiment gives each scheme its own.
    """

    def __init__(
        self,
        master: Settings,
        control: JobControl | None = None,
        draws: Draws | None = None,
        learned: Learned | None = None,
    ) -> None:
        self._master, self._control, self._draws = master, control, draws
        self._clock, self._dispatcher = Clock(), dispatcher_of(master.cluster)
        self._learned = learned or Learned.of(self._dispatcher)

    def run(
        self,
        operands: Operands,
        strategy: type[TileStrategy[Any]] = Streaming,
        cells_a_side: int | None = None,
    ) -> Result:
        """In rounds if the master's settings ask for them, and otherwise with that strategy.

        ``cells_a_side`` replaces the usual grid of a dense product, as `Grid.even` does.
        """
        master, servers = self._master, self._master.cluster.servers
        if not master.streams:
            if strategy is not Streaming:
                raise InputError("a master with a code, policy, plan or deadline works in rounds")
            return self.in_rounds(operands)
        if operands.stack or is_sparse(operands.a) or is_sparse(operands.b):
            return self.in_tiles(
                PieceData(PiecedProduct(operands, master.tolerance, servers)), strategy
            )
        product = TiledProduct(operands, master.tolerance, servers, cells_a_side)
        return self.in_tiles(TileData(product, master.coded_ending), strategy)

    def in_tiles(self, data: GridData, kind: Callable[[TileSetup], Strategy]) -> Result:
        master, chooser = self._master, self._learned.chooser(data.kind, data.master_rate_share)
        # A wave's results are all in memory at once, which a budget does not allow for.
        size = data.size(master.local, may_wave=master.memory is None)
        look, chooses = partial(self._learned.look, chooser), kind is Streaming
        schedule = chooser.choose(size, look) if chooses else JobSchedule(size.grid)
        data.cut(schedule.grid)
        strategy = kind(chooser.setup(size, schedule, data.most_amplification))
        renew = partial(chooser.renew, size, look) if chooses else None
        result = self.drive(strategy, data, chooser.estimates, renew)
        chooser.record(result.report.elapsed_s, (size, schedule) if chooses else None)
        return result

    def in_rounds(
        self,
        operands: Operands,
        prepared: ScaledOperandCache | None = None,
        cache: BlockCache | None = None,
    ) -> Result:
        """``prepared`` and ``cache`` keep the work on A for its next product."""
        master, shape = self._master, operands.shape
        coder = Coder(code := code_for(master, shape), operands, master.tolerance, prepared)
        data = CopyData(code, coder, cache)
        if not cache:  # With one, a copy goes to the server that has kept its half of A.
            data.router = CopyRouter(data.sizes, master.policy.mixing_stations(shape))
        chooser = self._learned.chooser(rounds_kind(operands))
        rounds = rounds_for(master, code, shape, coder.guard.shortfall, coder.encoder)
        planned, estimates = (
            planned_product(master.policy, shape),
            None if cache else chooser.estimates,
        )
        result = self.drive(
            rounds, data, estimates, sending_s=planned.sending_s if planned else None
        )
        chooser.record(result.report.elapsed_s)
        return replace(result, report=planned.with_costs(result.report)) if planned else result

    def drive(
        self,
        strategy: Strategy,
        data: ProductData[Any],
        estimates: ClusterEstimates | None = None,
        spare_time: Callable[[], bool] | None = None,
        sending_s: Callable[[Sequence[Task[Any]]], float] | None = None,
    ) -> Result:
        """Run any strategy on any data that suits it."""
        driver = Driver(
            self._dispatcher,
            strategy,
            data,
            self._clock,
            estimates=estimates,
            draws=self._draws,
            control=self._control,
            check=self._master.check,
            spare_time=spare_time,
            sending_s=sending_s,
        )
        product, report = driver.run()
        warn_if_offloading_broke(report, bool(terms((self._draws or self._dispatcher).model)))
        log = (
            log_of(strategy, driver.steps) if isinstance(strategy, TileStrategy | OneWave) else None
        )
        return Result(product, report, log)


def code_for(master: Settings, shape: Shape) -> Code:
    planned = master.policy.code_for(shape)
    if planned and master.code and planned != master.code:
        raise InputError(f"the policy is for {planned}, not {master.code}; leave out the code")
    return planned or master.code or default_code(shape, master.cluster.servers)


def rounds_for(
    master: Settings, code: Code, shape: Shape, shortfall: Shortfall, encoder: Encoder | None = None
) -> Rounds:
    """The ``encoder`` knows of complex numbers and long integers, which make copies slower."""
    sizes = CopySizes(code, shape)
    copy_shape = encoder.copy_shape if encoder else sizes.copy_shape
    is_complex = encoder.result_dtype.kind == "c" if encoder else has_complex_weights(code)
    remote = dispatcher_of(master.cluster).spans_machines

    def deadline_s(round: int, split: Split) -> float:
        return master.deadline or default_deadline_s(copy_shape, is_complex, remote, round, split)

    return Rounds(
        RoundsSetup(code, shape, master.cluster.stations, shortfall, deadline_s), master.policy
    )


def rounds_kind(operands: Operands) -> object:
    """Coded copies are computed in double precision."""
    return dense_kind(np.result_type(operands.product_dtype, np.float64))
