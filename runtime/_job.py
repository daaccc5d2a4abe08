"""One job, from operands to result."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from skydot._base.errors import InputError
from skydot.cluster import Cluster
from skydot.cluster.internal import Trial, dispatcher_of, terms
from skydot.coding import Code
from skydot.coding.internal import Coder, Operands, Prepared

from ._policy import Policy
from ._report import Report
from ._rounds.clock import Clock
from ._rounds.defaults import default_code, default_deadline_s
from ._rounds.driver import RayDriver
from ._rounds.machine import Job, Machine
from ._rounds.packer import Shelf
from ._setbacks import warn_if_offloading_broke

JOBS_AT_ONCE = 16


@dataclass(frozen=True)
class Result:
    """A product, and the report of its job."""

    product: Any
    report: Report


class Settings(Protocol):
    """What a job reads of its `Master`."""

    cluster: Cluster
    code: Code | None
    policy: Policy
    deadline: float | None
    tolerance: float | None
    check: bool


def run_job(
    master: Settings,
    operands: Operands,
    prepared: Prepared | None = None,
    shelf: Shelf | None = None,
    trial: Trial | None = None,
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
    driver = RayDriver(dispatcher, coder, machine, clock, shelf, trial, check=master.check)
    result = Result(*driver.run())
    warn_if_offloading_broke(result.report, bool(terms(trial.model if trial else dispatcher.model)))
    return result
