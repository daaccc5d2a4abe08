"""``skydot demo``."""

from typing import Annotated

import typer

import skydot

from ._output import JsonOption, console_for, print_json
from ._timeline import print_timeline, summary

_SIZE = 1080
_STRAGGLERS = "exp:100ms,100ms + slow:10,0.2 + outage:1@bs2"
_DEADLINE_S = 0.8


def demo(
    seed: Annotated[int, typer.Option(min=0, help="Draws the matrices and the stragglers.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Multiply two 1080×1080 matrices while servers straggle and a station goes dark."""
    import numpy as np

    console = console_for(as_json)
    a, b = np.random.default_rng(seed).normal(size=(2, _SIZE, _SIZE))
    code = skydot.PolyDot(s=1, t=2)
    console.print(f"A {_SIZE}×{_SIZE} product, coded so that any {code.threshold} copies give it.")
    console.print("Six servers at two base stations. One copy in five is ten times slow,")
    console.print("and station bs2 has gone dark, which the master does not know.\n")

    with (
        console.status(
            "Starting Ray, and compiling the kernels if this is the first run"
        ) as status,
        skydot.Cluster(6, stations=2, stragglers=_STRAGGLERS, seed=seed) as cluster,
    ):
        master = skydot.Master(cluster, code, deadline=_DEADLINE_S)
        status.update("Multiplying")
        result = master.run(a, b)

    print_timeline(console, result.report)
    scale = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=0))
    error = float((np.abs(result.product - a @ b) / scale).max())
    console.print(f"\n{summary(result.report)}", soft_wrap=True)
    console.print(
        f"Largest error against NumPy: {error:.1e} of row norm × column norm", style="bold"
    )
    if as_json:
        print_json({"error": error, "report": result.report.to_dict()})
    if not error <= result.report.tolerance:
        raise skydot.SkydotError(f"the product is out of tolerance: {error:.1e}")
