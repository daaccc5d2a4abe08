"""Zarr arrays of four times the memory budget: Skydot beside Dask and Cubed, on the same cores.

Each contender runs in a process of its own, so that none inherits another's freed memory.
"""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import zarr
from memory import measured

from skydot._base.host import cores


def with_skydot(a, b, out, budget):
    import skydot

    with skydot.Cluster() as cluster:
        master = skydot.Master(cluster, memory=budget)
        master.matmul(a[:9, :9], b[:9, :9])
        return measured(lambda: master.matmul(a, b, out))


def with_dask(a, b, out, budget):
    """Workers that spill to disk at the budget, beyond their size when idle."""
    import dask.array
    from distributed import Client, LocalCluster

    limits = {"target": 0.9, "spill": 1.0, "pause": False, "terminate": False}
    dask.config.set({f"distributed.worker.memory.{key}": value for key, value in limits.items()})
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    limit = psutil.Process().memory_info().rss + budget // cores()
    with (
        LocalCluster(cores(), threads_per_worker=1, memory_limit=limit, **options) as workers,
        Client(workers),
    ):
        dask.array.from_zarr(a)[:9, :9].compute()
        return measured(
            lambda: dask.array.store(
                dask.array.from_zarr(a) @ dask.array.from_zarr(b), out, lock=False
            )
        )


def with_dask_unbounded(a, b, out, budget):
    """Its default threads, which know no budget."""
    import dask.array
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return measured(
            lambda: dask.array.store(
                dask.array.from_zarr(a) @ dask.array.from_zarr(b), out, lock=False
            )
        )


def with_cubed(a, b, out, budget):
    import cubed
    from threadpoolctl import threadpool_limits

    spec = cubed.Spec(
        str(out.store.root.parent / "cubed"),
        allowed_mem=budget // cores(),
        executor_name="threads",
        executor_options={"max_workers": cores()},
    )
    left, right = (cubed.from_zarr(str(each.store.root), spec=spec) for each in (a, b))
    with threadpool_limits(1):
        return measured(lambda: cubed.store(left @ right, out))


CONTENDERS = {f.__name__[5:]: f for f in (with_skydot, with_dask, with_dask_unbounded, with_cubed)}


def run(name, folder):
    a, b = (zarr.open(folder / f"{each}.zarr", mode="r") for each in "ab")
    out = zarr.create_array(
        folder / "c.zarr", shape=a.shape, chunks=a.chunks, dtype="f8", overwrite=True
    )
    budget = 3 * a.nbytes // 4
    _, elapsed_s, peak = CONTENDERS[name](a, b, out, budget)
    assert np.allclose(out[-9:], a[-9:] @ b[...], atol=1e-7)
    print(elapsed_s, peak / budget)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CONTENDERS))
    parser.add_argument("--size", type=int, default=8192)
    parser.add_argument("--chunk", type=int, default=1024)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.folder:
        return run(*options.names, options.folder)
    with tempfile.TemporaryDirectory() as folder:
        for seed, name in enumerate("ab"):
            values = np.random.default_rng(seed).normal(size=(options.size,) * 2)
            zarr.create_array(f"{folder}/{name}.zarr", data=values, chunks=(options.chunk,) * 2)
        first_s = None
        for name in options.names:
            output = subprocess.check_output([sys.executable, __file__, name, "--folder", folder])
            elapsed_s, memory = map(float, output.split()[-2:])
            first_s = first_s or elapsed_s
            print(
                f"{name:15} {elapsed_s:5.1f} s, {elapsed_s / first_s:.2f} × the first; "
                f"memory ÷ budget {memory:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
