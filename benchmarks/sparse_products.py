"""A million-square matrix with ten million entries, times a dense block and times itself."""

import statistics

import numpy as np
import scipy.sparse
from memory import measured

import skydot

SIZE, ENTRIES = 1_000_000, 10_000_000


def size_bytes(matrix):
    sparse = scipy.sparse.issparse(matrix)
    return sum(
        x.nbytes for x in ((matrix.data, matrix.indices, matrix.indptr) if sparse else [matrix])
    )


def main():
    rng = np.random.default_rng(0)
    block = rng.normal(size=(SIZE, 32))
    heavy_rows = (SIZE * rng.random(ENTRIES) ** 4).astype(np.int32)
    for graph, rows in (
        ("uniform", rng.integers(0, SIZE, ENTRIES, np.int32)),
        ("heavy rows", heavy_rows),
    ):
        places = rows, rng.integers(0, SIZE, ENTRIES, np.int32)
        a = scipy.sparse.csr_array((rng.normal(size=ENTRIES), places), (SIZE, SIZE))
        for name, b in ("a block", block), ("itself", a):
            with skydot.Cluster() as cluster:
                master, ratios, peaks = skydot.Master(cluster), [], []
                for _ in range(3):
                    want, scipy_s, _ = measured(lambda a=a, b=b: a @ b)
                    product, ours_s, peak = measured(lambda a=a, b=b, m=master: m.matmul(a, b))
                    x = block[: b.shape[1], 0]
                    assert np.allclose(product @ x, want @ x)
                    operands = size_bytes(a) + size_bytes(b) * (b is not a)
                    peaks.append((operands + peak) / (operands + size_bytes(want)))
                    ratios.append(ours_s / scipy_s)
                    del want, product
            print(
                f"{graph:10} times {name:8} ÷ SciPy's {scipy_s:.2f} s: median "
                f"{statistics.median(ratios):.2f}, first {ratios[0]:.2f}; "
                f"memory ÷ operands and result {max(peaks):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
