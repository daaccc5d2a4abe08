"""Time and memory up to N = 10,800, with default settings. It needs about 14 GB."""

import argparse
import contextlib
import os
import threading
import time

import numpy as np
import psutil

import skydot
from skydot.cluster.internal import PrivateRay


def memory_bytes():
    """Of this process and all that it started. Shared pages count once."""
    total, me = 0, psutil.Process()
    for process in [me, *me.children(recursive=True)]:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def peak_bytes_during(work):
    done, readings = threading.Event(), []

    def watch():
        while not done.wait(0.01):
            readings.append(memory_bytes())

    (watcher := threading.Thread(target=watch)).start()
    kept = work()
    readings.append(memory_bytes())
    done.set()
    watcher.join()
    return kept, max(readings)


def measure(matmul):
    rng, first = np.random.default_rng(0), None
    for size in (2700, 5400, 10_800):
        a, b = rng.normal(size=(2, size, size))
        product, peak = peak_bytes_during(lambda a=a, b=b: matmul(a, b))
        assert np.allclose(product[::100], a[::100] @ b)
        del product
        start = time.perf_counter()  # Again, since watching memory takes time of its own.
        matmul(a, b)
        seconds = time.perf_counter() - start
        first = first or seconds / size**3
        print(
            f"N = {size}: {seconds:.2f} s, {seconds / size**3 / first:.2f} of cubic growth; "
            f"peak {peak / 1e9:.2f} GB, {peak / (3 * a.nbytes):.2f} times A, B and C"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--attached", action="store_true", help="attach to a Ray that was started apart"
    )
    with contextlib.ExitStack() as stack:
        address = None
        if parser.parse_args().attached:
            stack.callback((other := PrivateRay()).stop)
            os.environ["RAY_AUTH_TOKEN"], address = other.token, other.address()
        cluster = stack.enter_context(skydot.Cluster(address=address))
        measure(skydot.Master(cluster, deadline=3600).matmul)
