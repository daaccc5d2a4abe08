"""A master for test_served_hosts.py. It works until the file "stop" exists.

For each product it prints a line of JSON: when it ended, and which servers' results it used.
"""

import json
import os
import sys
import time
import warnings

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

import skydot

warnings.simplefilter("ignore", RuntimeWarning)
workload, local, seed = sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3])
rng = np.random.default_rng(seed)


def reported(result):
    used = {copy.server for copy in result.report.copies if copy.fate == "used"}
    print(json.dumps([time.time(), sorted(filter(None, used))]), flush=True)
    return result.product


def solve(master):
    """One solve, whose steps are held back so that it lasts until the test is over."""
    a = (half := rng.normal(size=(2000, 2000))) + half.T
    kept, steps = master.keep(a), []

    def step(x):
        steps.append(is_late := os.path.exists("stop"))
        on_servers = kept.run(x)
        if not is_late and not any(each.server for each in on_servers.report.copies):
            for _ in range(20):  # The outage must not use up the solve's steps.
                time.sleep(0.25)
                if os.path.exists("stop"):
                    break
                reported(kept.run(x))
        time.sleep(0.2 * (not is_late))
        return reported(on_servers)

    values = eigsh(LinearOperator(a.shape, step, dtype=float), 12, return_eigenvectors=False)
    want = sorted(np.linalg.eigvalsh(a), key=abs)[-12:]
    np.testing.assert_allclose(np.sort(values), np.sort(want), rtol=1e-8)
    assert any(steps), "the solve ended too soon"


def multiply(master):
    kept = master.keep(matrix := rng.normal(size=(800, 800)))
    while not os.path.exists("stop"):
        a, b = rng.normal(size=(2, size := rng.integers(300, 900), size))
        np.testing.assert_allclose(reported(master.run(a, b)), a @ b, atol=1e-8)
        x = rng.normal(size=(800, 16))
        np.testing.assert_allclose(reported(kept.run(x)), matrix @ x, atol=1e-8)


with skydot.Cluster(address="skydot://10.213.0.1") as cluster:
    {"solve": solve, "multiply": multiply}[workload](skydot.Master(cluster, local=local))
