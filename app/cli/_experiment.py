"""``skydot experiment``."""

from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from skydot._base.words import counted, figure

from ._options import AddressOption, JsonOption, NodeOption, parse_nodes
from ._output import console_for, new_table, print_json, print_table, printable


def experiment(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment, in TOML.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The results' folder; a run resumes there.  [default: named after FILE]",
        ),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Use a virtual clock, not Ray.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(help="For each scheme, in place of the file's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the file's.")] = None,
    address: AddressOption = None,
    nodes: NodeOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare schemes under the same stragglers, and write tables and a report."""
    from skydot.experiment import cautions, load_experiment, run_experiment, write_outputs

    console = console_for(as_json)
    changes = {"simulate": simulate or None, "jobs": jobs, "seed": seed}
    loaded = load_experiment(
        file, {key: value for key, value in changes.items() if value is not None}
    )
    folder = output or Path(f"{file.stem}-{'simulated' if loaded.config.simulate else 'results'}")
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, tenths = bar.add_task("Jobs", total=None), -1

        def progress(done: int, total: int) -> None:
            nonlocal tenths
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and 10 * done // total > tenths:  # A log gets a few lines.
                tenths = 10 * done // total
                console.print(f"{done:,} of {total:,} jobs done")

        journal = run_experiment(loaded, folder, address, progress, parse_nodes(nodes))
    with console.status("Writing the report"):
        summary = write_outputs(loaded, journal, folder)
    _print_summary(console, summary)
    console.print()
    for caution in cautions(summary):
        console.print(printable(caution), style="yellow")
    console.print(
        printable(f"Wrote {folder / 'report.html'}, with CSV and figures beside it"),
        soft_wrap=True,
    )
    if as_json:
        print_json({"folder": str(folder), "summary": summary})


def _print_summary(console: Console, summary: list[dict[str, Any]]) -> None:
    def setting(row: dict[str, Any]) -> str:
        servers = counted(row["servers"], "server")
        return printable("{stragglers}; {size}, {}, s = {s}, t = {t}".format(servers, **row))

    for title, rows in groupby(summary, setting):
        table = new_table(
            title, "scheme", ">p50 s", ">p95 s", ">p99 s", ">wasted", ">fallback", ">error"
        )
        for row in rows:
            error = "" if row["worst_error"] is None else f"{row['worst_error']:.0e}"
            times = (figure(row[key]) for key in ("p50_s", "p95_s", "p99_s"))
            shares = (
                "" if row[k] is None else f"{row[k]:.0%}" for k in ("wasted_work", "fallback_share")
            )
            table.add_row(printable(row["scheme"]), *times, *shares, error)
        print_table(console, table)
