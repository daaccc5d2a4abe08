"""A kept operand on the slow servers of slow_servers.py, beside rows kept on plain Ray."""

import argparse
import os
import time
from functools import partial

import numpy as np
from slow_servers import CORES, SERVERS, bare_s, pin, race
from timing import median_seconds


class Holder:
    def hold(self, parts):
        from threadpoolctl import threadpool_limits

        self.limit, self.parts = threadpool_limits(1), {k: v.copy() for k, v in parts.items()}
        return os.getpid()

    def multiply(self, part, start, stop, right):
        return self.parts[part][start:stop] @ right


def uncoded(ray, actors, a, b):
    right, rows = ray.put(b), len(a) // SERVERS
    return np.vstack(ray.get([e.multiply.remote(n, 0, rows, right) for n, e in enumerate(actors)]))


def replicated(ray, actors, cuts, busy, a, b):
    """Each eighth is on two neighbours in a ring. A server works on whichever has more left, two
    tiles at a time; at the end, idle ones repeat what is still out."""
    right, rows, job = ray.put(b), len(a) // SERVERS, object()
    edges, product = np.linspace(0, rows, cuts + 1, dtype=int), np.empty((len(a), b.shape[1]))
    tries = dict.fromkeys(np.ndindex(SERVERS, cuts), 0)
    while tries:
        for depth in (1, 2):
            for number, actor in enumerate(actors):
                fresh = [part for (part, _), count in tries.items() if not count]
                own = [tile for tile in tries if tile[0] in (number, (number + 1) % SERVERS)]
                tile = min(own, key=lambda t: (tries[t], -fresh.count(t[0])), default=None)
                load = sum(each is actor for each, *_ in busy.values())
                if tile and load < (1 if tries[tile] else depth):
                    call = actor.multiply.remote(tile[0], *edges[tile[1] :][:2], right)
                    busy[call] = actor, job, tile
                    tries[tile] += 1
        (done,), _ = ray.wait(list(busy))
        _, owner, (part, cut) = busy.pop(done)
        if owner is job and tries.pop((part, cut), None):
            product[part * rows :][edges[cut] : edges[cut + 1]] = ray.get(done)
    return product


def on_servers(kept, b):
    result = kept.run(b)
    assert all(copy.server for copy in result.report.copies), "the master multiplied"
    return result.product


def on_slow_servers(skydot, a, b, options):
    want = a[::37] @ b

    def check(product):
        assert np.allclose(product[::37], want, atol=1e-7)

    for case in options.cases:
        limit_s = bare_s(None, (len(a) // SERVERS, *b.shape))
        print(f"Bare NumPy needs {limit_s:.2f} s. Median and worst job, as multiples of that:")
        with skydot.Cluster(SERVERS) as cluster:
            import ray

            kept, parts = skydot.Master(cluster, local=False).keep(a, 2), np.split(a, SERVERS)
            actors, busy = [ray.remote(num_cpus=0)(Holder).remote() for _ in parts], {}
            theirs = [
                ray.get(actor.hold.remote({m % SERVERS: parts[m % SERVERS] for m in (n, n + 1)}))
                for n, actor in enumerate(actors)
            ]
            contenders = {"kept": (partial(on_servers, kept, b), [*cluster.process_ids().values()])}
            if case != "one-frozen":  # There it would never finish.
                contenders["uncoded"] = partial(uncoded, ray, actors, a, b), theirs
            for cuts in (4, 8):
                job = partial(replicated, ray, actors, cuts, busy, a, b)
                contenders[f"replicated-{cuts}"] = job, theirs
            for name, (job, pids) in contenders.items():
                if options.only and name not in options.only:
                    continue
                job()
                time.sleep(2)  # Leftover work ends.
                pin(os.getpid(), CORES[:1])
                jobs = 2 if name == "uncoded" else options.jobs  # It learns nothing, and is slow.
                seconds, ratios = race(job, pids, case, options.seed, jobs, limit_s, check)
                pin(os.getpid(), CORES)
                figures = f"{np.median(ratios):6.2f}{ratios.max():6.2f}"
                print(f"{case:10} {name:15}{figures}  ({np.median(seconds):.2f} s)", flush=True)
            for actor in actors:
                ray.kill(actor)


def main():
    import skydot

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["uneven", "two-slow", "one-frozen"])
    parser.add_argument("--size", type=int, default=8192)
    parser.add_argument("--jobs", type=int, default=7)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="*", help="contenders to run")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    a, b = rng.normal(size=(options.size,) * 2), rng.normal(size=(options.size, 256))
    on_slow_servers(skydot, a, b, options)
    with skydot.keep(a) as kept:
        x = b[:, 0].copy()
        assert np.allclose(kept @ x, a @ x)
        seconds = median_seconds({"kept": lambda: kept @ x, "numpy": lambda: a @ x}, 41)
    ratio = seconds["kept"] / seconds["numpy"]
    print(
        f"With no stragglers, times a vector: {1e3 * seconds['kept']:.1f} ms, {ratio:.2f} × NumPy"
    )


if __name__ == "__main__":
    main()
