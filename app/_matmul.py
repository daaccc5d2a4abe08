"""The one-line entry point."""

import threading
from typing import Any

from numpy.typing import ArrayLike

from skydot.cluster import Cluster
from skydot.coding._operands import check_operands
from skydot.runtime import Master

_lock = threading.Lock()
_cluster: Cluster | None = None


def matmul(a: ArrayLike, b: ArrayLike, *, tolerance: float | None = None) -> Any:
    """The product ``a @ b``, on a cluster that starts at the first call and lasts until exit.

    It takes what ``numpy.matmul`` takes in one or two dimensions. Unlike NumPy's, integer
    products never wrap: they are exact int64, or an error. `Master` offers more control.
    """
    global _cluster
    check_operands(a, b).tolerance(tolerance)  # Bad input should not start Ray.
    with _lock:
        if _cluster is None or _cluster.closed:
            _cluster = Cluster()
        cluster = _cluster
    return Master(cluster, tolerance=tolerance).matmul(a, b)
