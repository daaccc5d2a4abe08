"""With no stragglers: the defaults beside NumPy, plain Ray and Dask."""

import argparse
import itertools
import logging
from functools import partial

import dask.array
import numpy as np
import ray
from distributed import Client, LocalCluster
from rich.console import Console
from rich.table import Table
from timing import median_seconds

import skydot
from skydot._base.host import cores
from skydot.coding.internal import Coder, check_operands


@ray.remote(num_cpus=0)
class Multiplier:
    def multiply(self, left, right):
        return left @ right


def plain_ray(actors, a, b):
    """Each block is stored once, the first product starts early, and the result is written once."""
    half, product = len(a) // 2, np.empty((len(a), b.shape[1]))
    cuts = slice(0, half), slice(half, None)
    lefts, rights, calls = {}, {}, {}
    for number, (row, column) in enumerate(np.ndindex(2, 2)):
        if row not in lefts:
            lefts[row] = ray.put(a[cuts[row]])
        if column not in rights:
            rights[column] = ray.put(np.ascontiguousarray(b[:, cuts[column]]))
        calls[actors[number % len(actors)].multiply.remote(lefts[row], rights[column])] = (
            row,
            column,
        )
    while calls:
        (done,), _ = ray.wait(list(calls))
        row, column = calls.pop(done)
        product[cuts[row], cuts[column]] = ray.get(done)
    return product


def with_dask(client, a, b):
    """Blocks are scattered, not put in the graph, and the inner dimension is left whole."""
    half = len(a) // 2
    lefts = client.scatter([a[:half], a[half:]], hash=False, direct=True)
    rights = client.scatter([b[:, :half].copy(), b[:, half:].copy()], hash=False, direct=True)
    left = dask.array.concatenate(
        [dask.array.from_delayed(each, (half, len(b)), float) for each in lefts]
    )
    right = dask.array.concatenate(
        [dask.array.from_delayed(each, (len(b), half), float) for each in rights], axis=1
    )
    return (left @ right).compute()


def check_s(a, b, repeats):
    """What checking adds to decoding."""
    job = skydot.PolyDot().encode(a, b)
    results = {index: np.matmul(*job.copy(index)) for index in range(4)}
    decoder = Coder(job.code, check_operands(a, b), None).decoder
    seconds = median_seconds(
        {on: partial(decoder.decode, results, check=on) for on in (False, True)}, repeats
    )
    return seconds[True] - seconds[False]


def products(sizes, repeats):
    table = Table("N", "ms", "÷ NumPy", "÷ plain Ray", "÷ Dask", "the check", title="skydot.matmul")
    skydot.matmul([1.0], [1.0])  # Plain Ray shares this private Ray.
    actors = [Multiplier.remote() for _ in range(4)]
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=cores(), threads_per_worker=1, **options) as workers,
        Client(workers) as client,
    ):
        for size in sizes:
            a, b = np.random.default_rng(0).normal(size=(2, size, size))
            contenders = {
                "skydot": lambda a=a, b=b: skydot.matmul(a, b),
                "numpy": lambda a=a, b=b: a @ b,
                "ray, 4 actors": lambda a=a, b=b: plain_ray(actors, a, b),
                "ray, an actor a core": lambda a=a, b=b: plain_ray(actors[: cores()], a, b),
                "dask": lambda a=a, b=b: with_dask(client, a, b),
            }
            for run in contenders.values():
                assert np.allclose(run(), a @ b)
            seconds = median_seconds(contenders, repeats)
            ours, best_ray = (
                seconds["skydot"],
                min(seconds["ray, 4 actors"], seconds["ray, an actor a core"]),
            )
            ratios = (
                f"{ours / each:.2f}" for each in (seconds["numpy"], best_ray, seconds["dask"])
            )
            table.add_row(
                str(size), f"{1e3 * ours:.0f}", *ratios, f"{check_s(a, b, repeats) / ours:.1%}"
            )
    for actor in actors:
        ray.kill(actor)
    return table


def number_types(sizes, repeats):
    """NumPy has no BLAS for integers, so bytes are compared with its float64, exact too."""
    table = Table("N", "type", "ms", "÷ NumPy", title="skydot.matmul in narrower types")
    for size, (ours, numpys) in itertools.product(sizes, [("f4", "f4"), ("u1", "f8")]):
        a, b = np.random.default_rng(0).uniform(0, 256, (2, size, size)).astype(ours)
        contenders = {
            "skydot": partial(skydot.matmul, a, b),
            "numpy": partial(np.matmul, a.astype(numpys), b.astype(numpys)),
        }
        assert np.allclose(*(run() for run in contenders.values()))
        seconds = median_seconds(contenders, repeats)
        ratio = seconds["skydot"] / seconds["numpy"]
        table.add_row(str(size), str(a.dtype), f"{1e3 * seconds['skydot']:.0f}", f"{ratio:.2f}")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[1080, 2048, 4096])
    parser.add_argument("--repeats", type=int, default=11)
    parser.add_argument("--types-only", action="store_true", help="skip the float64 comparison")
    options = parser.parse_args()
    if not options.types_only:
        Console().print(products(options.sizes, options.repeats))
    Console().print(number_types(options.sizes, options.repeats))
