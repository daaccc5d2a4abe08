"""``skydot multiply``."""

import json
from pathlib import Path
from typing import Annotated

import typer

import skydot
from skydot._base import atomic, checks

from ._options import (
    AddressOption,
    JsonOption,
    NodeOption,
    ServersOption,
    StationsOption,
    StragglerSeedOption,
    StragglersOption,
    check_not_an_input,
    parse_nodes,
)
from ._output import console_for, print_json, printable
from ._timeline import print_timeline, summary


def multiply(
    a: Annotated[str, typer.Argument(metavar="A", help=".npy, .npz[:NAME], Matrix Market or CSV.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The same for the right-hand matrix.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="Where the product goes: .npy, .npz, .mtx or .csv."),
    ],
    servers: ServersOption = None,
    stations: StationsOption = None,
    stragglers: StragglersOption = None,
    seed: StragglerSeedOption = None,
    address: AddressOption = None,
    nodes: NodeOption = None,
    code: Annotated[
        str | None,
        typer.Option(metavar="S,T", help="Work in rounds of PolyDot, with A in T×S blocks."),
    ] = None,
    plan: Annotated[
        Path | None, typer.Option(help="Split the work as this plan says, on its stations.")
    ] = None,
    uav: Annotated[
        str | None, typer.Option(help="The plan's charging station to act for.  [default: first]")
    ] = None,
    deadline: Annotated[
        float | None, typer.Option(help="Work in rounds, and wait this many seconds for each.")
    ] = None,
    local: Annotated[
        bool | None,
        typer.Option(
            "--local/--no-local", help="Whether the master computes too.  [default: if it helps]"
        ),
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="Most error, relative to row and column norms.")
    ] = None,
    header: Annotated[
        bool | None,
        typer.Option("--header/--no-header", help="Whether a CSV's first row is labels."),
    ] = None,
    timeline: Annotated[
        bool, typer.Option("--timeline", help="Show what each server did, and when.")
    ] = False,
    trace: Annotated[
        Path | None, typer.Option(help="Write the timeline as a Chrome trace.")
    ] = None,
    log: Annotated[
        Path | None, typer.Option(help="Write the master's events as JSON, to replay.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Multiply two matrix files on edge servers."""
    import numpy as np

    from skydot import files
    from skydot.coding.internal import check_operands
    from skydot.runtime.internal import default_code

    console = console_for(as_json)

    def read(source: str) -> "np.typing.NDArray[np.generic]":
        return files.read_matrix(
            source, header, lambda note: console.print(printable(f"{source}: {note}"), style="dim")
        )

    chosen_code = None if code is None else _parse_code(code)
    if deadline is not None:
        checks.positive("--deadline", deadline)
    files.check_output(output)
    sources = [files.split_source(a), files.split_source(b)]
    # The product may replace an operand, but not the other arrays in that operand's archive.
    check_not_an_input(output, *(path for path, name in sources if name))
    streams = code is None and plan is None and deadline is None
    if not streams and (local is not None or log is not None):
        raise skydot.InputError(
            "--local, --no-local and --log are for streaming, which --code, --plan and "
            "--deadline turn off"
        )
    for extra, other in (trace, log), (log, trace):
        if extra is not None:
            check_not_an_input(extra, *(path for path, _ in sources), plan, output, other)
            atomic.check_writable(extra)
    left = read(a)
    right = left if b == a else read(b)
    operands = check_operands(left, right)
    files.check_dense_size(operands.product_shape, operands.product_dtype, "product")
    policy = None
    layout: int | dict[str, int] = 1 if stations is None else stations
    if plan is not None:
        if code is not None or stations is not None or servers is not None:
            raise skydot.InputError("--plan sets the code, stations and servers; leave those out")
        policy = skydot.PlanPolicy(skydot.load_plan(plan), uav)
        chosen_code, layout = policy.code_for(operands.shape), policy.stations
    elif uav is not None:
        raise skydot.InputError("--uav goes with --plan")
    if tolerance is not None:  # Only the code can tell whether it is within reach.
        trial_code = chosen_code or default_code(operands.shape, max(1, servers or 1))
        trial_code = skydot.PolyDot(1, 1) if streams else trial_code
        trial_code.encode(left, right, tolerance=tolerance)

    with skydot.Cluster(
        servers,
        stations=layout,
        nodes=parse_nodes(nodes),
        stragglers=stragglers,
        seed=seed,
        address=address,
    ) as cluster:
        master = skydot.Master(
            cluster, chosen_code, policy=policy, deadline=deadline, tolerance=tolerance, local=local
        )
        result = master.run(left, right)
    product = np.asarray(result.product)
    files.write_matrix(output, product)
    if trace is not None:
        _write_json(trace, result.report.to_trace())
    if log is not None and result.log:
        _write_json(log, result.log.to_dict())

    if timeline:
        print_timeline(console, result.report)
    shape = "×".join(map(str, product.shape)) or "scalar"
    console.print(printable(f"Wrote {output}: {shape} {product.dtype}"), soft_wrap=True)
    console.print(summary(result.report), soft_wrap=True)
    if as_json:
        print_json(
            {"output": str(output), "shape": product.shape, "report": result.report.to_dict()}
        )


def _write_json(path: Path, document: object) -> None:
    with atomic.replacing(path) as file:
        file.write(json.dumps(document).encode())


def _parse_code(text: str) -> "skydot.PolyDot":
    try:
        s, t = map(int, text.split(","))
    except ValueError:
        raise skydot.InputError(
            f"--code must be two whole numbers like 1,2, got {text!r}"
        ) from None
    from skydot.coding.internal import check_code

    code = skydot.PolyDot(s, t)
    check_code(code)
    return code
