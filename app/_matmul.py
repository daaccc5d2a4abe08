"""The one-line entry points, and the cluster that they share."""

import threading
import weakref
from typing import TYPE_CHECKING, Any

from skydot._base.sizes import parse_bytes
from skydot.cluster import Cluster
from skydot.cluster.internal import DEFAULT_SERVERS, inside_ray_worker
from skydot.coding.internal import check_tolerance
from skydot.runtime import Master
from skydot.runtime.internal import Budget, Call, JobControl, Progress, check_keepable

if TYPE_CHECKING:
    from skydot.runtime import Resident

_LINGER_S = 1  # In a Ray task: long enough for a loop of products to keep its servers.

_lock = threading.RLock()
_cluster: Cluster | None = None
_running = _started = 0


def matmul(
    a: Any,
    b: Any,
    out: Any = None,
    *,
    tolerance: float | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
) -> Any:
    """The product ``a @ b``, on a cluster that starts at the first call and lasts until exit.

    It takes what ``numpy.matmul`` takes, SciPy sparse matrices, and arrays on disk. Unlike NumPy's,
    integer products never wrap: they are exact int64, or an error. `Master` explains the options.
    Inside a Ray task or actor, the cluster lasts until it has been idle for a second.
    """
    call, control = Call(a, b, out), JobControl(progress)  # Bad input should not start Ray.
    call.operands.tolerance(tolerance)
    if memory is not None and _cluster is None:
        call.blocks(Budget(parse_bytes("memory", memory), DEFAULT_SERVERS))
    cluster = _acquire()
    try:
        return call.run(Master(cluster, tolerance=tolerance, memory=memory), control).product
    finally:
        _release()


def keep(a: Any, storage: float | None = None, *, tolerance: float | None = None) -> "Resident":
    """``a`` as a linear operator on the cluster that `matmul` uses; see `Master.keep`."""
    check_keepable(a, storage)
    if tolerance is not None:
        check_tolerance(tolerance)
    master = Master(_acquire(), tolerance=tolerance)
    weakref.finalize(master, _release).atexit = False  # It lives as long as the operator.
    return master.keep(a, storage)


def _acquire() -> Cluster:
    global _cluster, _running, _started
    with _lock:
        if _cluster is None or _cluster.closed:
            _cluster = Cluster()
        _running, _started = _running + 1, _started + 1
        return _cluster


def _release() -> None:
    global _running
    with _lock:
        _running -= 1
        if not _running and inside_ray_worker():
            timer = threading.Timer(_LINGER_S, _close_if_idle, [_started])
            timer.daemon = True
            timer.start()


def _close_if_idle(started: int) -> None:
    with _lock:
        if _cluster and _started == started:
            _cluster.close()
