"""One job, from operands to result."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot.cluster import Cluster
from skydot.cluster.internal import Dispatcher, Trial, dispatcher_of, terms
from skydot.coding import Code
from skydot.coding.internal import (
    Coder,
    Operands,
    PiecedProduct,
    Prepared,
    TiledProduct,
    core_flops,
    flops,
)

from ._cargo.pieces import PieceCargo
from ._cargo.tiles import TileCargo
from ._policy import Policy
from ._report import Report
from ._rounds.clock import Clock
from ._rounds.defaults import default_code, default_deadline_s
from ._rounds.driver import RayDriver
from ._rounds.machine import Job, Machine
from ._rounds.packer import Shelf
from ._setbacks import warn_if_offloading_broke
from ._stream.cargo import Cargo
from ._stream.driver import StreamDriver
from ._stream.log import JobLog
from ._stream.messages import MASTER, Setup
from ._stream.records import Records
from ._watch import Watch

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


_records: WeakKeyDictionary[Dispatcher, dict[object, Records]] = WeakKeyDictionary()


def run_job(
    master: Settings,
    operands: Operands,
    prepared: Prepared | None = None,
    shelf: Shelf | None = None,
    trial: Trial | None = None,
    watch: Watch | None = None,
) -> Result:
    """For operands in memory. Rounds take only dense matrices, and may keep A on a ``shelf``."""
    began_at, servers, watch = time.perf_counter(), master.cluster.servers, watch or Watch()
    if not master.streams or shelf is not None:
        return _in_rounds(master, operands, prepared, shelf, trial, watch)
    if operands.stack or is_sparse(operands.a) or is_sparse(operands.b):
        cargo: Cargo = PieceCargo(PiecedProduct(operands, master.tolerance, servers))
    else:
        cargo = TileCargo(TiledProduct(operands, master.tolerance, servers), master.coded_ending)
    return stream(master, cargo, began_at, watch, trial)


class OwnStream:
    """Streams dense products, and learns of the servers apart from the cluster's other jobs.

    With ``stealing``, it is work stealing on that many tiles a side.
    """

    def __init__(self, master: Settings, stealing: int | None) -> None:
        self.master, self.stealing = master, stealing
        self.records: dict[object, Records] = {}

    def run(self, operands: Operands, trial: Trial) -> Result:
        master, began_at = self.master, time.perf_counter()
        product = TiledProduct(operands, master.tolerance, master.cluster.servers, self.stealing)
        cargo = TileCargo(product, master.coded_ending and not self.stealing)
        return stream(master, cargo, began_at, Watch(), trial, self)


def stream(
    master: Settings,
    cargo: Cargo,
    began_at: float,
    watch: Watch,
    trial: Trial | None = None,
    own: OwnStream | None = None,
) -> Result:
    dispatcher = dispatcher_of(master.cluster)
    by_kind = own.records if own else _records.setdefault(dispatcher, {})
    if cargo.kind not in by_kind:
        by_kind[cargo.kind] = Records(core_flops() / 2, cargo.rate_share * flops() / 2)
    records = by_kind[cargo.kind]
    setup = Setup(
        cargo.product.grid,
        cargo.number_bytes,
        cargo.most_amplification,
        master.local,
        records.estimate(MASTER).rate,
        records.steady,
        cargo.most_tile_cells,
        stealing=bool(own and own.stealing),
    )
    driver = StreamDriver(dispatcher, records, cargo, setup, began_at, trial, master.check, watch)
    return _noted(Result(*driver.run(), driver.log), dispatcher, trial)


def _noted(result: Result, dispatcher: Dispatcher, trial: Trial | None) -> Result:
    warn_if_offloading_broke(result.report, bool(terms(trial.model if trial else dispatcher.model)))
    return result


def _in_rounds(
    master: Settings,
    operands: Operands,
    prepared: Prepared | None,
    shelf: Shelf | None,
    trial: Trial | None,
    watch: Watch,
) -> Result:
    clock, dispatcher = Clock(), dispatcher_of(master.cluster)
    planned = master.policy.code_for(operands.shape)
    if planned and master.code and planned != master.code:
        raise InputError(f"the policy is for {planned}, not {master.code}; leave out the code")
    code = planned or master.code or default_code(operands.shape, master.cluster.servers)
    coder = Coder(code, operands, master.tolerance, prepared)
    estimate_s = partial(default_deadline_s, coder.encoder, dispatcher.spans_machines)
    job = Job(
        code,
        operands.shape,
        master.cluster.stations,
        coder.guard.shortfall,
        lambda round, split: master.deadline or estimate_s(round, split),
    )
    machine = Machine(job, master.policy)
    driver = RayDriver(
        dispatcher, coder, machine, clock, shelf, trial, check=master.check, watch=watch
    )
    return _noted(Result(*driver.run()), dispatcher, trial)
