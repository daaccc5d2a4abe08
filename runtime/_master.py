"""The master that users hold."""

from __future__ import annotations

from concurrent.futures import Future
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._base.threads import Background
from skydot.cluster import Cluster
from skydot.cluster.internal import dispatcher_of
from skydot.coding import Code, PolyDot
from skydot.coding.internal import Coder, check_code, check_operands, check_tolerance

from ._built_in_policies import SparePolicy
from ._job import JOBS_AT_ONCE, Result, run_job
from ._plan_policy import PlanPolicy
from ._policy import Policy, check_policy
from ._resident import Resident

if TYPE_CHECKING:
    from skydot.planner import Plan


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
        check: Test each product with a random projection, and replace results that are wrong.
    """

    def __init__(
        self,
        cluster: Cluster,
        code: Code | None = None,
        *,
        policy: Policy | None = None,
        plan: Plan | None = None,
        deadline: float | None = None,
        tolerance: float | None = None,
        check: bool = True,
    ) -> None:
        checks.instance("cluster", cluster, Cluster)
        self.cluster, self.check = cluster, check
        self.code = None if code is None else check_code(code)
        self.deadline = None if deadline is None else checks.positive("deadline", deadline)
        self.tolerance = None if tolerance is None else check_tolerance(tolerance)
        if plan is not None:
            if policy is not None:
                raise InputError("give a policy or a plan, not both")
            policy = PlanPolicy(plan)
        if policy is None:
            policy = SparePolicy(None if dispatcher_of(cluster).expects_stragglers else 0)
        self.policy = check_policy(policy)
        self._threads = Background(JOBS_AT_ONCE, "skydot-job")
        _load_kernels()

    def matmul(self, a: ArrayLike, b: ArrayLike) -> Any:
        """The product ``a @ b``."""
        return self.run(a, b).product

    def run(self, a: ArrayLike, b: ArrayLike) -> Result:
        """The product ``a @ b``, with a report of how it came about."""
        return run_job(self, check_operands(a, b))

    def submit(self, a: ArrayLike, b: ArrayLike) -> Future[Result]:
        """Like `run`, but returning at once. Leave the operands unchanged until it is done."""
        return self._threads.submit(self.run, a, b)

    def keep(self, a: ArrayLike) -> Resident:
        """Keep ``a`` on the servers, for many products ``a @ b``."""
        return Resident(self, a)


@cache
def _load_kernels() -> None:
    """Compile or load them now, so that the first job's times are like any other's."""
    coder = Coder(PolyDot(1, 1), check_operands([[1.0]], [[1.0]]), None)
    coder.decoder.decode({0: np.ones((1, 1))}, check=True)
