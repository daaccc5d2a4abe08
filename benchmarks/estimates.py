"""How close `Master.estimate` comes for new shapes, after a few jobs of another.

Run: python benchmarks/estimates.py [SETTING...]
A SETTING is "slow" for the uneven servers of slow_servers.py, a straggler model's text, or, as
root, a network of edge_hosts.py. All estimates are made before any of the new shapes is run.
"""

import argparse
import sys
import time
from collections import Counter

import emulated_hosts as emulated
import numpy as np
import slow_servers as slow

DELAYS = ["exp:50ms,100ms", "delay:200ms+slow:10,0.1", "delay:100ms+drop:0.2"]
# The shape that is learned from, then the new ones.
LARGE = [
    (2400, 2400, 2400),
    (1600, 1600, 1600),
    (3200, 3200, 3200),
    (4000, 800, 2000),
    (1200, 6000, 1200),
]
SMALL = [(800, 800, 800), (300, 300, 300), (1300, 1300, 1300), (2000, 300, 1000), (400, 4000, 400)]
FIRST_JOBS = 4


def compare(master, shapes, jobs):
    rng = np.random.default_rng(1)

    def run(shape, count):
        a, b, seconds, limits = (
            rng.normal(size=shape[:2]),
            rng.normal(size=shape[1:]),
            [],
            Counter(),
        )
        for _ in range(count):
            start = time.monotonic()
            result = master.run(a, b)
            seconds.append(time.monotonic() - start)
            limits[result.report.limited_by] += 1
            assert np.allclose(result.product[::37], a[::37] @ b, atol=1e-7)
        return np.array(seconds), limits.most_common(1)[0][0]

    probed = master.estimate(shapes[0][:2], shapes[0][1:])
    seconds, _ = run(shapes[0], FIRST_JOBS)
    print(
        f"  from probes alone, ÷ the first jobs' median: {probed.seconds / np.median(seconds):.2f}"
    )
    estimates = [master.estimate(each[:2], each[1:]) for each in shapes[1:]]
    for shape, estimate in zip(shapes[1:], estimates, strict=True):
        (seconds, limit), (low_s, high_s) = run(shape, jobs), estimate.interval_s
        inside = np.count_nonzero((low_s <= seconds) & (seconds <= high_s))
        print(
            f"  {'×'.join(map(str, shape)):15} estimate {estimate.seconds:.3f} s, ÷ median"
            f" {estimate.seconds / np.median(seconds):.2f}; {inside} of {jobs} in the interval;"
            f" limit {estimate.limited_by}, and in the reports {limit}",
            flush=True,
        )


def on_slow_servers(skydot, cluster, options):
    master, pids = skydot.Master(cluster, local=False), list(cluster.process_ids().values())
    slow.race(lambda: compare(master, LARGE, options.jobs), pids, "uneven", options.seed, 1, 1, id)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=["slow", *DELAYS])
    parser.add_argument("--jobs", type=int, default=3, help="five times as many under delays")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    import skydot

    if emulated.on_master_host():
        with emulated.edge_cluster(2) as cluster:
            return on_slow_servers(skydot, cluster, options)
    for setting in options.settings:
        print(setting, flush=True)
        if setting in emulated.NETWORKS:
            command = [sys.executable, __file__, f"--jobs={options.jobs}", f"--seed={options.seed}"]
            emulated.run_on_master(command, emulated.NETWORKS[setting], options.seed, check=True)
        elif setting == "slow":
            with skydot.Cluster(slow.SERVERS) as cluster:
                on_slow_servers(skydot, cluster, options)
        else:
            with skydot.Cluster(8, stragglers=setting, seed=options.seed) as cluster:
                compare(skydot.Master(cluster), SMALL, 5 * options.jobs)
    return None


if __name__ == "__main__":
    main()
