"""The master that users hold."""

from __future__ import annotations

from concurrent.futures import Future
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from skydot._base import checks
from skydot._base.errors import InputError
from skydot._base.sizes import parse_bytes
from skydot._base.threads import Background
from skydot.cluster import Cluster
from skydot.cluster.internal import dispatcher_of
from skydot.coding import Code, PolyDot
from skydot.coding.internal import Coder, check_code, check_operands, check_tolerance

from ._calls.call import Call
from ._calls.estimate import estimate
from ._core.control import JobControl, Progress, StoppableFuture
from ._job import JOBS_AT_ONCE, Result
from ._policies.built_in import SparePolicy
from ._policies.plan_policy import PlanPolicy
from ._policies.policy import Policy, check_policy
from ._schedules.time_estimate import TimeEstimate

if TYPE_CHECKING:
    from skydot.planner import Plan

    from ._resident import Resident


class Master:
    """Multiplies on a cluster, and finishes right whatever its servers do.

    From what it has measured, it chooses between a stream of small tiles and one wave of large
    copies. Given a code, policy, plan or deadline, it works in rounds of coded copies instead.

    Args:
        cluster: The servers to use. Masters may share them, and threads may share a master.
        code: For rounds. By default, one that suits each product's shape and the number of servers.
        policy: Where copies go in each round. By default a `SparePolicy`, which sends no spare
            copies if the servers share one machine and no stragglers are injected.
        plan: Short for ``policy=PlanPolicy(plan)``.
        deadline: Seconds to wait for a round's results, unless the policy says. By default it
            follows from the size of the round and this machine's speed.
        tolerance: The most error in an entry, relative to ‖its row of A‖·‖its column of B‖.
            By default 1e-10 for float64, 1e-4 for float32 and 1e-3 for float16.
        check: Test each product with a random projection, and replace results that are wrong.
        local: Whether a streaming master computes too. By default it does when that ends the job
            sooner, unless all servers share its cores. With False, only if no server can finish.
        coded_ending: Whether spare work may be coded, or only repeat tiles.
        memory: The most that one product may add to the master's and the servers' memory, such as
            ``"2GB"``. Larger products are done in blocks.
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
        local: bool | None = None,
        coded_ending: bool = True,
        memory: int | str | None = None,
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
        self._default_policy = SparePolicy(None if dispatcher_of(cluster).expects_stragglers else 0)
        self.policy: Policy = self._default_policy if policy is None else check_policy(policy)
        self.memory = None if memory is None else parse_bytes("memory", memory)
        self.local = None if local is None else checks.instance("local", local, bool)
        self.coded_ending = checks.instance("coded_ending", coded_ending, bool)
        if not self.streams and (local is not None or not coded_ending):
            raise InputError(
                "local and coded_ending are for streaming, which a code, policy, plan or deadline "
                "turns off; in rounds, a policy orders the local copies"
            )
        self._threads = Background(JOBS_AT_ONCE, "skydot-job")
        _load_kernels()

    @property
    def streams(self) -> bool:
        """Whether jobs are streamed, and not run in rounds."""
        return self.code is None and self.deadline is None and self.policy is self._default_policy

    def matmul(self, a: Any, b: Any, out: Any = None, *, progress: Progress | None = None) -> Any:
        """The product ``a @ b``, in ``out`` if that is given, as for ``numpy.matmul``.

        Operands may also be SciPy sparse matrices, memory maps, Zarr arrays or HDF5 data sets, and
        ``out`` any of the last three. ``progress`` is called with the work done and the total.
        """
        return self.run(a, b, out, progress=progress).product

    def run(self, a: Any, b: Any, out: Any = None, *, progress: Progress | None = None) -> Result:
        """Like `matmul`, with a report of how the product came about."""
        return Call(a, b, out).run(self, JobControl(progress))

    def submit(
        self, a: Any, b: Any, out: Any = None, *, progress: Progress | None = None
    ) -> Future[Result]:
        """Like `run`, but returning at once. Leave the operands unchanged until it is done.

        Cancelling the future stops the job and its servers, also when it is running.
        """
        control = JobControl(progress)
        return StoppableFuture(self._threads, control, lambda: Call(a, b, out).run(self, control))

    def estimate(self, a: Any, b: Any, *, dtype: Any = "float64") -> TimeEstimate:
        """How long ``a @ b`` would take, and how it would be run. No product is computed.

        An operand may be given as its shape, such as ``(4000, 300)``, and then has that ``dtype``.
        If the cluster has not been measured yet, it is sent a few small probes.
        """
        return estimate(self, a, b, dtype)

    def keep(self, a: Any, storage: float | None = None) -> Resident:
        """Keep ``a`` on the servers, as a linear operator.

        ``storage`` is the most that they hold together, as a multiple of ``a``; by default 2.
        """
        from ._resident import Resident  # SciPy is slow to import.

        return Resident(self, a, storage)


@cache
def _load_kernels() -> None:
    """Compile or load them now, so that the first job's times are like any other's."""
    coder = Coder(PolyDot(1, 1), check_operands([[1.0]], [[1.0]]), None)
    coder.decoder.decode({0: np.ones((1, 1))}, check=True)
