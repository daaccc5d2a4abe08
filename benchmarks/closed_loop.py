"""Calibrate the servers of slow_servers.py, plan, and time real products with nothing held back.

As calibrated, the master is eight times as fast as a server and keeps the work. So it is also
planned with a master that is too weak to compute.
"""

import argparse
import os
import time
from functools import partial

import numpy as np
from slow_servers import CORES, SERVERS, pin, race

import skydot
from skydot.fit.calibration import calibrate

MASTERS = {"as calibrated": {}, "weak master": {"uav_types.master.clock_hz": 1e6}}


def close_loop(case, options):
    a, b = np.random.default_rng(0).normal(size=(2, options.size, options.size))
    want, found = a[::37] @ b, []

    def check(product):
        assert np.allclose(product[::37], want, atol=1e-7)

    with skydot.Cluster(SERVERS) as cluster:
        slowed = partial(
            race, pids=[*cluster.process_ids().values()], case=case, seed=options.seed, limit_s=1
        )
        pin(os.getpid(), CORES[:1])
        slowed(
            lambda: calibrate(cluster, options.size, 4, 60, lambda _: None),
            jobs=1,
            check=found.append,
        )
        for name, changes in MASTERS.items():
            made = skydot.plan(skydot.load_scenario(found[0], changes))
            job = partial(skydot.Master(cluster, plan=made).matmul, a, b)
            job()
            time.sleep(1)
            measured_s = np.median(slowed(job, jobs=options.jobs, check=check)[0])
            first, predicted_s = made.schedules[0].decisions[0], made.forecast.p50_latency_s
            print(
                f"{case:7} {name:14} {first.local} local, {sum(first.offload.values())} sent: "
                f"predicted {predicted_s:.3f} s, measured {measured_s:.3f} s, "
                f"{measured_s / predicted_s - 1:+.0%}",
                flush=True,
            )
        pin(os.getpid(), CORES)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["even", "uneven"])
    parser.add_argument("--size", type=int, default=2048)
    parser.add_argument("--jobs", type=int, default=7)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for each in arguments.cases * arguments.repeats:
        close_loop(each, arguments)
