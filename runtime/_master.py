"""The master that users hold."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from skydot._base import checks
from skydot._base.errors import InputError
from skydot.cluster import Cluster
from skydot.coding import PolyDot
from skydot.coding._operands import check_operands, check_tolerance

from ._defaults import default_code, default_deadline_s
from ._driver import RayDriver
from ._machine import Job, Machine
from ._plan_policy import PlanPolicy
from ._policy import Policy, SparePolicy, check_policy
from ._report import Report

if TYPE_CHECKING:
    from skydot.planner import Plan


@dataclass(frozen=True)
class Result:
    """A product, and the report of its job."""

    product: Any
    report: Report


class Master:
    """Multiplies on a cluster, and finishes right whatever its servers do.

    Args:
        cluster: The servers to use. Masters may share them, and threads may share a master.
        code: By default, one that suits each product's shape and the number of servers.
        policy: Where copies go in each round. By default a `SparePolicy`, which sends no spare
            copies if the servers share one machine and no stragglers are injected.
        plan: Short for ``policy=PlanPolicy(plan)``.
        deadline: Seconds to wait for a round's results, unless the policy says. By default it
            follows from the size of the round and this machine's speed.
        tolerance: The most error in an entry, relative to ‖its row of A‖·‖its column of B‖.
            By default 1e-10 for float64, 1e-4 for float32 and 1e-3 for float16.
    """

    def __init__(
        self,
        cluster: Cluster,
        code: PolyDot | None = None,
        *,
        policy: Policy | None = None,
        plan: Plan | None = None,
        deadline: float | None = None,
        tolerance: float | None = None,
    ) -> None:
        checks.instance("cluster", cluster, Cluster)
        self.cluster = cluster
        self.code = None if code is None else checks.instance("code", code, PolyDot)
        self.deadline = None if deadline is None else checks.positive("deadline", deadline)
        self.tolerance = None if tolerance is None else check_tolerance(tolerance)
        if plan is not None:
            if policy is not None:
                raise InputError("give a policy or a plan, not both")
            policy = PlanPolicy(plan)
        if policy is None:
            policy = SparePolicy(None if cluster._expects_stragglers() else 0)
        self.policy = check_policy(policy)
        _load_kernels()

    def matmul(self, a: ArrayLike, b: ArrayLike) -> Any:
        """The product ``a @ b``."""
        return self.run(a, b).product

    def run(self, a: ArrayLike, b: ArrayLike) -> Result:
        """The product ``a @ b``, with a report of how it came about."""
        began_at = time.perf_counter()
        operands = check_operands(a, b)
        planned = self.policy.code_for(operands.shape)
        if planned and self.code and planned != self.code:
            raise InputError(f"the policy is for {planned}, not {self.code}; leave out the code")
        code = planned or self.code or default_code(operands.shape, self.cluster.servers)
        product = code.encode(a, b, tolerance=self.tolerance)
        estimate_s = partial(default_deadline_s, product, self.cluster._spans_machines())
        job = Job(
            code,
            operands.shape,
            self.cluster.stations,
            product.shortfall,
            lambda round, split: self.deadline or estimate_s(round, split),
        )
        return Result(*RayDriver(self.cluster, product, Machine(job, self.policy), began_at).run())


@cache
def _load_kernels() -> None:
    """Compile or load them now, so that the first job's times are like any other's."""
    PolyDot().encode([[1.0]], [[1.0]]).copy(4)
