"""``skydot multiply``."""

import contextlib
import json
from pathlib import Path
from typing import Annotated, Any

import typer

import skydot
from skydot._base import checks
from skydot._base.sizes import parse_bytes
from skydot._base.words import counted
from skydot._formats import atomic

from ._options import (
    AddressOption,
    JsonOption,
    NodeOption,
    ServersOption,
    StationsOption,
    StragglerSeedOption,
    StragglersOption,
    parse_nodes,
)
from ._output import console_for, print_json, printable
from ._progress import progress_bar
from ._timeline import limit_sentence, print_timeline, summary


def multiply(
    a: Annotated[
        str,
        typer.Argument(
            metavar="A", help="A matrix file of any usual format; FILE:NAME picks one of several."
        ),
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="The same for the right-hand matrix.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Where the product goes: .npy, .npz, .mtx, .csv, .zarr or .h5."
        ),
    ] = None,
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
        str | None, typer.Option(help="Which of the plan's UAVs to act for.  [default: first]")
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
        float | None,
        typer.Option(help="The largest error allowed, relative to row and column norms."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Work in blocks that fit, like 2GB. A killed run resumes."
        ),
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
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Only say how long it would take. Needs no output.")
    ] = False,
) -> None:
    """Multiply two matrix files on edge servers."""
    import numpy as np

    from skydot import files
    from skydot._base.sparse import is_sparse
    from skydot.cluster.internal import DEFAULT_SERVERS
    from skydot.runtime.internal import Budget, Call, JobControl

    from ._product_files import ProductFiles

    console = console_for(as_json)

    def note(text: str) -> None:
        console.print(printable(text), style="dim", soft_wrap=True)

    def warn(text: str) -> None:
        console.print(printable(text), style="yellow", soft_wrap=True)

    budget_bytes = None if memory is None else parse_bytes("--memory", memory)
    chosen_code = None if code is None else _parse_code(code)
    if deadline is not None:
        checks.positive("--deadline", deadline)
    streams = code is None and plan is None and deadline is None
    if not streams and (local is not None or log is not None):
        raise skydot.InputError(
            "--local, --no-local and --log are for streaming, which --code, --plan and "
            "--deadline turn off"
        )
    if estimate and (timeline or trace or log):
        raise skydot.InputError("--estimate runs no product, so it has no timeline, trace or log")
    if output is None and not estimate:
        raise skydot.InputError("say where the product goes with --output, or ask for --estimate")
    paths = ProductFiles(a, b, output, header, note, warn)
    paths.check_extras(trace, log, plan)
    left, right = paths.read(dense=not streams)
    operands = (call := Call(left, right)).operands
    shape, dtype = operands.product_shape, operands.product_dtype
    if output is not None:
        files.check_product(output, shape, dtype, operands.sparse_product)
    policy = None
    layout: int | dict[str, int] = 1 if stations is None else stations
    if plan is not None:
        if code is not None or stations is not None or servers is not None:
            raise skydot.InputError("--plan sets the code, stations and servers; leave those out")
        policy = skydot.PlanPolicy(skydot.load_plan(plan), uav)
        chosen_code, layout = policy.code_for(operands.shape), policy.stations
    elif uav is not None:
        raise skydot.InputError("--uav goes with --plan")
    _check_tolerance(operands, tolerance, chosen_code, streams)
    count = sum(layout.values()) if isinstance(layout, dict) else servers or DEFAULT_SERVERS
    budget, draft = Budget.of(budget_bytes, max(1, count), address is None, streams), None
    if estimate:
        pass  # Nothing is written.
    elif budget.takes_blocks_on_disk(operands):
        if log is not None:
            raise skydot.InputError("--log is for one job, but this product is done in blocks")
        draft = paths.draft(left, right, shape, dtype, tolerance)
    elif not operands.sparse_product:
        files.check_dense_size(shape, dtype, "product")

    with contextlib.ExitStack() as stack:
        if draft:
            call = Call(left, right, stack.enter_context(paths.resumed(draft)))
        cluster = skydot.Cluster(
            servers,
            stations=layout,
            nodes=parse_nodes(nodes),
            stragglers=stragglers,
            seed=seed,
            address=address,
        )
        stack.enter_context(cluster)
        paths.say_how_read()
        master = skydot.Master(
            cluster,
            chosen_code,
            policy=policy,
            deadline=deadline,
            tolerance=tolerance,
            local=local,
            memory=budget_bytes,
        )
        if estimate or output is None:
            found = master.estimate(left, right)
            console.print(f"{cluster.measurements()}\n\n{found}", soft_wrap=True, markup=False)
            return print_json({"shape": shape, "estimate": found.to_dict()}) if as_json else None
        with progress_bar("Multiplying") as progress:
            result = call.run(master, JobControl(progress), draft)
    product = result.product
    if not draft:
        files.write_matrix(output, product if is_sparse(product) else np.asarray(product))
    if trace is not None:
        _write_json(trace, result.report.to_trace())
    if log is not None and result.log:
        _write_json(log, result.log.to_dict())

    if timeline:
        print_timeline(console, result.report)
    size = "×".join(map(str, shape)) or "scalar"
    entries = f", {counted(product.nnz, 'entry', 'entries')}" if is_sparse(product) else ""
    console.print(printable(f"Wrote {output}: {size} {dtype}{entries}"), soft_wrap=True)
    console.print(summary(result.report), soft_wrap=True)
    console.print(limit_sentence(result.report), soft_wrap=True)
    if as_json:
        print_json({"output": str(output), "shape": shape, "report": result.report.to_dict()})


def _check_tolerance(
    operands: Any, tolerance: float | None, code: "skydot.Code | None", streams: bool
) -> None:
    """Only the code can tell whether it is within reach, and only for matrices in memory."""
    import numpy as np

    from skydot.runtime.internal import default_code

    operands.tolerance(tolerance)
    sides = [getattr(each, "source", each) for each in (operands.a, operands.b)]
    if tolerance and all(
        isinstance(s, np.ndarray) and s.ndim < 3 and s.nbytes < 1 << 26 for s in sides
    ):
        code = skydot.PolyDot(1, 1) if streams else code or default_code(operands.shape, 1)
        code.encode(*sides, tolerance=tolerance)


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
