"""Eight servers that really are slow, on one core, and a plain Ray rival to race on them.

Run: python benchmarks/slow_servers.py [--size N] [--jobs J] [--pause S] [CASE...]
A CASE is a name from CASES, or eight speeds joined by commas.

The servers are pinned to the last core and take turns there in 4 ms slots, by SIGSTOP and SIGCONT.
A server of speed 0.1 gets every tenth of its slots; an unused slot goes to no one. So each is a
separate slow machine whose work queues, and which neither contender is told about.

A job's figure is the core time that the servers were granted while it ran, divided by what eight
bare NumPy processes need for the same product under the same turns. So 1.0 means that no server
idled, no work was spare, and sending, coding and checking were free.
"""

import argparse
import contextlib
import multiprocessing
import os
import random
import signal
import time
from functools import partial

import numpy as np

SERVERS, SLOT_S, SPELL_S = 8, 0.004, 1.5
CASES = ["even", "two-slow", "uneven", "one-frozen", "spells"]
CORES = sorted(os.sched_getaffinity(0))


def speeds(case, elapsed_s, seed):
    if case == "spells":  # Each server is 10 times slower in a fifth of all spells.
        draws = random.Random(f"{seed}/{int(elapsed_s / SPELL_S)}")
        return [0.1 if draws.random() < 0.2 else 1.0 for _ in range(SERVERS)]
    fixed = {
        "even": [1.0] * 8,
        "two-slow": [1.0] * 6 + [0.1] * 2,
        "uneven": [1.0, 1.0, 0.7, 0.7, 0.4, 0.4, 0.2, 0.2],
        "one-frozen": [1.0] * 7 + [0.0],
    }.get(case) or [float(speed) for speed in case.split(",")]
    return random.Random(seed).sample(fixed, SERVERS)


def take_turns(pids, case, seed, stop, granted_s):
    os.sched_setaffinity(0, CORES[:1])
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    credit, began, parent = [0.0] * SERVERS, time.monotonic(), os.getppid()
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        while not stop.is_set() and os.getppid() == parent:
            for place, speed in enumerate(speeds(case, time.monotonic() - began, seed)):
                credit[place] += speed
                if credit[place] < 1:
                    time.sleep(SLOT_S)
                    continue
                credit[place] -= 1
                start = time.monotonic()
                os.kill(pids[place], signal.SIGCONT)
                time.sleep(SLOT_S)
                os.kill(pids[place], signal.SIGSTOP)
                granted_s.value += time.monotonic() - start
    finally:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)


def pin(pid, cores):
    for thread in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)


def race(multiply, pids, case, seed, jobs, limit_s, check, pause_s=0):
    """Each job's seconds, and those as a multiple of its limit."""
    spawn = multiprocessing.get_context("spawn")
    stop, granted_s = spawn.Event(), spawn.RawValue("d", 0)
    for pid in pids:
        pin(pid, CORES[-1:])
    turns = spawn.Process(target=take_turns, args=(pids, case, seed, stop, granted_s))
    turns.start()
    try:
        while not granted_s.value:
            time.sleep(0.01)
        rows = []
        for _ in range(jobs):
            time.sleep(pause_s)
            before_s, start = granted_s.value, time.monotonic()
            product = multiply()
            rows.append((time.monotonic() - start, (granted_s.value - before_s) / limit_s))
            check(product)
        return np.array(rows).T
    finally:
        stop.set()
        turns.join()


def work_stealing(ray, actors, grid, busy, a, b):
    """Small tiles to whoever is free, two at a time; at the end, idle servers repeat the rest."""
    rows, columns = (np.linspace(0, n, grid + 1, dtype=int) for n in (len(a), b.shape[1]))
    lefts, rights, product = {}, {}, np.empty((len(a), b.shape[1]))
    tries, job = dict.fromkeys(np.ndindex(grid, grid), 0), object()
    while tries:
        for depth in (1, 2):
            for actor in actors:
                (i, j), count = min(tries.items(), key=lambda item: item[1])
                if sum(each is actor for each, *_ in busy.values()) >= (1 if count else depth):
                    continue
                if i not in lefts:
                    lefts[i] = ray.put(a[rows[i] : rows[i + 1]])
                if j not in rights:
                    rights[j] = ray.put(b[:, columns[j] : columns[j + 1]].copy())
                busy[actor.multiply.remote(lefts[i], rights[j])] = actor, job, (i, j)
                tries[i, j] += 1
        (done,), _ = ray.wait(list(busy))
        _, owner, (i, j) = busy.pop(done)
        if owner is job and tries.pop((i, j), None):
            product[rows[i] : rows[i + 1], columns[j] : columns[j + 1]] = ray.get(done)
    return product


def offloading(skydot, cluster, **options):
    """The default master, kept from multiplying on its own core, which is not in the limit."""
    master = skydot.Master(cluster, local=False, **options)

    def multiply(a, b):
        result = master.run(a, b)
        assert all(copy.server for copy in result.report.copies), "the master multiplied"
        return result.product

    return multiply


def bare_server(pipe, shape):
    from threadpoolctl import threadpool_limits

    left, right, out = np.ones(shape[:2]), np.ones(shape[1:]), None
    with threadpool_limits(1):
        while pipe.recv():
            out = np.matmul(left, right, out=out)
            pipe.send(True)


def bare_s(size, eighth=None):
    """The granted time in which eight equal processes multiply an eighth each."""
    spawn = multiprocessing.get_context("spawn")
    eighth = eighth or (size // 2, size, size // 4)
    pipes = [spawn.Pipe() for _ in range(SERVERS)]
    servers = [spawn.Process(target=bare_server, args=(far, eighth)) for _, far in pipes]

    def tell(go=True):
        for near, _ in pipes:
            near.send(go)
        return [near.recv() for near, _ in pipes if go]

    for server in servers:
        server.start()
    tell()
    _, granted_s = race(tell, [each.pid for each in servers], "even", 0, 5, 1, lambda _: None)
    tell(False)
    return np.median(granted_s)


class Multiplier:
    def pid(self):
        return os.getpid()

    def multiply(self, left, right):
        from threadpoolctl import threadpool_limits

        self.limit = getattr(self, "limit", None) or threadpool_limits(1)
        return left @ right


def main():
    import skydot

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--size", type=int, default=4096)
    parser.add_argument("--jobs", type=int, default=5)
    parser.add_argument("--pause", type=float, default=0, help="seconds between jobs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="*", help="contenders to run")
    options = parser.parse_args()
    a, b = np.random.default_rng(options.seed).normal(size=(2, options.size, options.size))
    want = a[::37] @ b

    def check(product):
        assert np.allclose(product[::37], want, atol=1e-7)

    for case in options.cases:
        limit_s = bare_s(options.size)  # Each time, since a machine's speed wanders.
        print(f"Bare NumPy needs {limit_s:.2f} s. Median and worst job, as multiples of that:")
        with skydot.Cluster(SERVERS) as cluster:
            import ray

            actors = [ray.remote(num_cpus=0)(Multiplier).remote() for _ in range(SERVERS)]
            theirs = ray.get([each.pid.remote() for each in actors])
            ours, busy = list(cluster.process_ids().values()), {}
            spares = skydot.Master(cluster, skydot.PolyDot(1, 2), policy=skydot.SparePolicy(4))
            contenders = {
                "default": (offloading(skydot, cluster), ours),
                "uncoded-ending": (offloading(skydot, cluster, coded_ending=False), ours),
                "4-of-8": (spares.matmul, ours),
                "stealing-4x4": (partial(work_stealing, ray, actors, 4, busy), theirs),
                "stealing-8x8": (partial(work_stealing, ray, actors, 8, busy), theirs),
                "stealing-6x6": (partial(work_stealing, ray, actors, 6, busy), theirs),
            }
            for name, (multiply, pids) in contenders.items():
                if options.only and name not in options.only:
                    continue
                job = partial(multiply, a, b)
                job()
                time.sleep(2)  # Leftover work ends.
                pin(os.getpid(), CORES[:1])
                seconds, ratios = race(
                    job, pids, case, options.seed, options.jobs, limit_s, check, options.pause
                )
                pin(os.getpid(), CORES)
                figures = f"{np.median(ratios):6.2f}{ratios.max():6.2f}"
                print(f"{case:10} {name:15}{figures}  ({np.median(seconds):.2f} s)", flush=True)
            for actor in actors:
                ray.kill(actor)


if __name__ == "__main__":
    main()
