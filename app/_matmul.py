"""The one-line entry point."""

import threading
from typing import Any

from numpy.typing import ArrayLike

from skydot.cluster import Cluster
from skydot.cluster.internal import inside_ray_worker
from skydot.coding.internal import check_operands
from skydot.runtime import Master
from skydot.runtime.internal import run_job

_LINGER_S = 1  # In a Ray task: long enough for a loop of products to keep its servers.

_lock = threading.Lock()
_cluster: Cluster | None = None
_running = _started = 0


def matmul(a: ArrayLike, b: ArrayLike, *, tolerance: float | None = None) -> Any:
    """The product ``a @ b``, on a cluster that starts at the first call and lasts until exit.

    It takes what ``numpy.matmul`` takes in one or two dimensions. Unlike NumPy's, integer
    products never wrap: they are exact int64, or an error. `Master` offers more control.
    Inside a Ray task or actor, the cluster lasts until it has been idle for a second.
    """
    global _cluster, _running, _started
    operands = check_operands(a, b)
    operands.tolerance(tolerance)  # Bad input should not start Ray.
    with _lock:
        if _cluster is None or _cluster.closed:
            _cluster = Cluster()
        cluster, _running, _started = _cluster, _running + 1, _started + 1
    try:
        return run_job(Master(cluster, tolerance=tolerance), operands).product
    finally:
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
