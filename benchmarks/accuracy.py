"""Decoding error over random sets of k copies, and how well the decoder foresees it."""

import numpy as np
from rich.console import Console
from rich.table import Table

from skydot import PolyDot

SETS = 1000


def operands(kind, rng, inner):
    if kind == "constant":  # Rounding errors all point the same way: the worst case.
        return np.full((16, inner), rng.uniform(1, 2)), np.full((inner, 16), rng.uniform(1, 2))
    return rng.normal(size=(16, inner)), rng.normal(size=(inner, 16))


def measure(code, a, b, rng):
    job, k = code.encode(a, b), code.threshold
    results = {index: np.matmul(*job.copy(index)) for index in range(3 * k // 2)}
    truth = a.astype(np.longdouble) @ b.astype(np.longdouble)
    scale = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    errors, estimates = [], []
    for _ in range(SETS):
        chosen = rng.choice(len(results), k, replace=False)
        if not job.shortfall(chosen):
            product = job.decode({index: results[index] for index in chosen})
            errors.append(float((np.abs(product - truth) / scale).max()))
            estimates.append(job.error_estimate(chosen))
    return (
        f"{np.median(errors):.0e}",
        f"{max(errors):.0e}",
        f"{1 - len(errors) / SETS:.1%}",
        f"{max(np.divide(errors, estimates)):.2f}",
    )


def main():
    rng = np.random.default_rng(0)
    table = Table("s, t", "k", "data", "median", "worst", "refused", "worst ÷ estimate")
    for s, t in [(1, 2), (2, 2), (4, 2), (4, 4), (16, 1)]:
        for kind in ("normal", "constant"):
            code = PolyDot(s, t)
            figures = measure(code, *operands(kind, rng, inner=256), rng)
            table.add_row(f"{s}, {t}", str(code.threshold), kind, *figures)
    Console().print(table)


if __name__ == "__main__":
    main()
