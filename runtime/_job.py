"""One job, from operands to result."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from skydot._base.blas import core_flops, flops
from skydot._base.errors import InputError
from skydot.cluster import Cluster
from skydot.cluster.internal import Dispatcher, Trial, dispatcher_of, terms
from skydot.coding import Code
from skydot.coding.internal import Coder, Operands, Prepared, TiledProduct

from ._policy import Policy
from ._report import Report
from ._rounds.clock import Clock
from ._rounds.defaults import default_code, default_deadline_s
from ._rounds.driver import RayDriver
from ._rounds.machine import Job, Machine
from ._rounds.packer import Shelf
from ._setbacks import warn_if_offloading_broke
from ._stream.driver import StreamDriver
from ._stream.log import JobLog
from ._stream.messages import MASTER, Setup
from ._stream.records import Records

JOBS_AT_ONCE = 16


@dataclass(frozen=True)
class Result:
    """A product, the report of its job, and if that was streamed its log."""

    product: Any
    report: Report
    log: JobLog | None = field(default=None, repr=False, compare=False)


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

    @property
    def streams(self) -> bool: ...


_records: WeakKeyDictionary[Dispatcher, Records] = WeakKeyDictionary()


def run_job(
    master: Settings,
    operands: Operands,
    prepared: Prepared | None = None,
    shelf: Shelf | None = None,
    trial: Trial | None = None,
) -> Result:
    """A resident operand's jobs, which come with a ``shelf``, run in rounds."""
    dispatcher = dispatcher_of(master.cluster)
    if master.streams and shelf is None:
        result = _streamed(master, dispatcher, operands, trial)
    else:
        result = _in_rounds(master, dispatcher, operands, prepared, shelf, trial)
    warn_if_offloading_broke(result.report, bool(terms(trial.model if trial else dispatcher.model)))
    return result


def _streamed(
    master: Settings, dispatcher: Dispatcher, operands: Operands, trial: Trial | None
) -> Result:
    began_at = time.perf_counter()
    records = _records.setdefault(dispatcher, Records(core_flops() / 2, flops() / 2))
    product = TiledProduct(operands, master.tolerance, master.cluster.servers)
    setup = Setup(
        product.grid,
        product.result_dtype.itemsize,
        product.most_amplification * master.coded_ending,
        master.local,
        records.estimate(MASTER).rate,
        records.steady,
    )
    driver = StreamDriver(dispatcher, records, product, setup, began_at, trial, master.check)
    return Result(*driver.run(), driver.log)


def _in_rounds(
    master: Settings,
    dispatcher: Dispatcher,
    operands: Operands,
    prepared: Prepared | None,
    shelf: Shelf | None,
    trial: Trial | None,
) -> Result:
    clock = Clock()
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
    driver = RayDriver(dispatcher, coder, machine, clock, shelf, trial, check=master.check)
    return Result(*driver.run())
