"""Encoding and decoding beside a memory copy and numpy.tensordot."""

import argparse

import numpy as np
from rich.console import Console
from rich.table import Table
from timing import median_seconds

from skydot import PolyDot
from skydot.coding.internal import decoding_weights


def memory_copy(size_bytes):
    source, target = np.ones((2, size_bytes // 8))
    return lambda: np.copyto(target, source)


def encoders(code, a, b, indices):
    s, t, n = code.s, code.t, len(a)
    left = np.array([code.weights(i)[0] for i in indices]).reshape(-1, t, s)
    right = np.array([code.weights(i)[1] for i in indices]).reshape(-1, s, t)
    job = code.encode(a, b)
    buffers = [job.empty_copy() for _ in indices]
    written = sum(half.nbytes for pair in buffers for half in pair)
    return {
        "skydot": lambda: code.encode(a, b).copies(indices, buffers),
        "copy": memory_copy(max(written, a.nbytes + b.nbytes)),
        "tensordot": lambda: (
            np.tensordot(left, a.reshape(t, n // t, s, n // s), ([1, 2], [0, 2])),
            np.tensordot(right, b.reshape(s, n // s, t, n // t), ([1, 2], [0, 2])),
        ),
    }


def decoders(code, a, b, indices):
    job, n = code.encode(a, b), len(a)
    stacked = np.array([np.matmul(*job.copy(i)) for i in indices])
    results = dict(zip(indices, stacked, strict=True))
    weights = decoding_weights(code, frozenset(indices)).weights.reshape(code.t, code.t, -1)
    product = np.empty((n, n))
    contenders = {
        "skydot": lambda: job.decode(results, out=product),
        "skydot, new array": lambda: job.decode(results),
        "copy": memory_copy(max(stacked.nbytes, a.nbytes)),
        "tensordot": lambda: np.tensordot(weights, stacked, 1).swapaxes(1, 2).reshape(n, n),
    }
    np.testing.assert_allclose(contenders["skydot"](), a @ b, atol=1e-7)
    # tensordot is spared undoing the scaling of lines, so it matches only up to those factors.
    np.testing.assert_array_equal(np.sign(contenders["tensordot"]()), np.sign(product))
    return contenders


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=4096)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--scaled", action="store_true", help="rows of very different lengths")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, options.size, options.size))
    if options.scaled:
        a *= 10 ** rng.uniform(-3, 0, (options.size, 1))
        b *= 10 ** rng.uniform(-3, 0, (1, options.size))

    table = Table("s, t", "step", "ms", "÷ copy", "tensordot ÷", title=f"N = {options.size}")
    for code in (PolyDot(1, 2), PolyDot(2, 2), PolyDot(1, 4)):
        mixed = list(range(code.plain_copies, code.plain_copies + code.threshold))
        for step, make in (("encode", encoders), ("decode", decoders)):
            seconds = median_seconds(make(code, a, b, mixed), options.repeats)
            copy, tensordot = seconds.pop("copy"), seconds.pop("tensordot")
            for name, ours in seconds.items():
                figures = f"{ours * 1e3:.1f}", f"{ours / copy:.2f}", f"{tensordot / ours:.1f}"
                table.add_row(f"{code.s}, {code.t}", name.replace("skydot", step), *figures)
    Console().print(table)


if __name__ == "__main__":
    main()
