"""``skydot experiment``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ._options import AddressOption, JsonOption, NodeOption, parse_nodes
from ._output import console_for, new_table, print_json, print_table, printable

if TYPE_CHECKING:
    from skydot.experiment import Results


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
    from skydot.experiment import load_experiment, run_experiment
    from skydot.experiment.internal import cautions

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
            doing = "Writing the report" if done == total else "Jobs"
            bar.update(task, completed=done, total=total, description=doing)
            if not console.is_terminal and 10 * done // total > tenths:  # A log gets a few lines.
                tenths = 10 * done // total
                console.print(f"{done:,} of {total:,} jobs done")

        results = run_experiment(loaded, folder, address, progress, parse_nodes(nodes))
    summary = results.summary
    print_summary(console, results)
    console.print()
    for caution in cautions(summary):
        console.print(printable(caution), style="yellow")
    console.print(
        printable(f"Wrote {folder / 'report.html'}, with CSV and figures beside it"),
        soft_wrap=True,
    )
    if as_json:
        print_json({"folder": str(folder), "summary": summary})


def print_summary(console: Console, results: "Results") -> None:
    from skydot.experiment.internal import briefs

    for title, (header, *rows) in briefs(results):
        table = new_table(printable(title), header[0], *(f">{printable(h)}" for h in header[1:]))
        table.collapse_padding = True  # So that it fits 80 columns.
        for row in rows:
            table.add_row(*map(printable, row))
        print_table(console, table)
