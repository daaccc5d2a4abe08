"""Many small jobs under every kind of trouble. Run it as a script for the full 10,000."""

import argparse
import contextlib
import gc
import os
import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
from nodes import Nodes

import skydot

TROUBLE = "exp:0,2ms + delay:0.3,0.02 + drop:0.03 + duplicate:0.05 + corrupt:0.01 + crash:0.0002"
BATCH = 100


def references(_=None):
    import ray

    gc.collect()
    return len(ray._private.worker.global_worker.core_worker.get_all_reference_counts())


def gauges(cluster):
    from ray import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    time.sleep(0.5)  # For cancelled calls to end.
    gc.collect()
    me = psutil.Process()
    processes = [
        p for p in [me, *me.children(recursive=True)] if p.status() != psutil.STATUS_ZOMBIE
    ]
    actors = [
        *(cluster._pool.launcher._actors[each].handle for each in cluster._pool.servers()),
        *cluster._pool.hosts._agents.values(),
    ]
    elsewhere = [each.__ray_call__.remote(references).future() for each in actors]
    return {
        "master MB": me.memory_full_info().uss / 1e6,
        "all MB": sum(p.memory_full_info().pss for p in processes) / 1e6,
        "objects": references() + sum(each.result() for each in elsewhere),
        "descriptors": me.num_fds(),
        "threads": me.num_threads(),
    }


def soak(jobs, seed=1, readings=5, address=None):
    """The copies' fates, and the gauges after each equal share of the jobs."""
    fates, history, draw = Counter(), [], random.Random(seed)
    with (
        skydot.Cluster(4, stations=2, stragglers=TROUBLE, seed=seed, address=address) as cluster,
        ThreadPoolExecutor(4) as threads,
    ):
        in_rounds, streaming = skydot.Master(cluster, deadline=0.05), skydot.Master(cluster)

        def one(job):
            rng = np.random.default_rng([seed, job])
            m, n, p = rng.integers(
                1, 200 if job % 4 == 0 else 30, 3
            )  # Some are shared, not copied.
            m, n, p = rng.integers(400, 600, 3) if job % 20 == 2 else (m, n, p)  # Several tiles.
            a, b = rng.integers(-99, 99, (m, n)), rng.integers(-99, 99, (n, p))
            master = in_rounds if job % 3 == 0 else streaming
            result = master.run(a, b) if job % 2 else master.run(a / 8, b / 8)
            error = np.abs(result.product * (1 if job % 2 else 64) - a @ b.astype(float))
            assert (
                error <= 1e-10 * np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
            ).all(), job
            return [copy.fate for copy in result.report.copies]

        for batch in range(jobs // BATCH):
            if batch % 5 == 0:
                victim = draw.choice(sorted(cluster.process_ids().items()))[1]
                threads.submit(lambda pid=victim: (time.sleep(0.1), os.kill(pid, signal.SIGKILL)))
            each = threads.map if batch % 2 == 0 else map
            for found in each(one, range(batch * BATCH, (batch + 1) * BATCH)):
                fates.update(found)
            if (batch + 1) % (jobs // BATCH // readings) == 0:
                while len(cluster.process_ids()) < cluster.servers:
                    time.sleep(0.05)
                history.append(gauges(cluster))
    return fates, history


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=10_000)
    parser.add_argument(
        "--attached", action="store_true", help="put the servers on other Ray nodes"
    )
    options, start = parser.parse_args(), time.perf_counter()
    with contextlib.ExitStack() as stack:
        address = None
        if options.attached:
            nodes = stack.enter_context(Nodes())
            os.environ.update(nodes.credentials)
            address = nodes.address
            for _ in range(2):
                nodes.add(2)
        fates, history = soak(options.jobs, address=address)
    print(f"{time.perf_counter() - start:.0f} s, no wrong product; copies: {dict(fates)}")
    grown = []
    for name in history[0]:
        values = [round(each[name]) for each in history]
        print(f"{name:12}", *values)
        grown += [name] * (values[-1] > 1.1 * values[1] + 8)
    sys.exit(f"grew after warm-up: {', '.join(grown)}" if grown else 0)
