"""``skydot fit``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import tomli_w
import typer

from skydot._formats import atomic

from ._options import (
    JsonOption,
    NewFileOption,
)
from ._output import console_for, emit_toml, printable

if TYPE_CHECKING:
    from skydot.fit import Fitted

fit = typer.Typer(help="Turn measurements into sections of a scenario.", rich_markup_mode=None)

File = Annotated[str, typer.Argument(metavar="FILE")]
Column = Annotated[str | None, typer.Option(help="Its name or number, if it cannot be guessed.")]
Missing = Annotated[
    str | None,
    typer.Option(help="Numbers that mark missing values, like 99,999; or none.  [default: guess]"),
]
_EXAMPLES = 3


@fit.command()
def wind(
    file: File,
    column: Column = None,
    unit: Annotated[str | None, typer.Option(help="m/s, km/h, knots, mph or '0.1 m/s'.")] = None,
    slots: Annotated[
        int | None, typer.Option(help="Fit each of this many equal parts of the day.")
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(help="The hour or timestamp, for --slots.")
    ] = None,
    missing: Missing = None,
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """The probability of wind above 11 m/s, from a table of speeds."""
    from skydot.fit import fit_wind

    _report(fit_wind(file, column, unit, slots, time_column, missing=missing), output, as_json)


@fit.command()
def demand(
    file: File, column: Column = None, output: NewFileOption = None, as_json: JsonOption = False
) -> None:
    """Job sizes, from a traffic-camera reply, a folder of images, or a list."""
    from skydot.fit import fit_demand

    _report(fit_demand(file, column), output, as_json)


@fit.command()
def latency(
    file: File,
    column: Column = None,
    unit: Annotated[str | None, typer.Option(help="s, ms, us or ns.")] = None,
    scale: Annotated[float, typer.Option(help="Multiply every latency by this.")] = 1.0,
    lasting: Annotated[
        bool | None,
        typer.Option(
            "--in-order/--independent",
            help="Whether slowness lasts as it did in the trace.  [default: if it did]",
        ),
    ] = None,
    missing: Missing = None,
    failed: Annotated[
        str | None,
        typer.Option(help="Statuses that are losses, like 503,busy; or none.  [default: guess]"),
    ] = None,
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """A latency distribution, from a trace."""
    from skydot.fit import fit_latency

    fitted = fit_latency(file, column, unit, scale, lasting, missing=missing, failed=failed)
    _report(fitted, output, as_json)


def _report(fitted: "Fitted", output: Path | None, as_json: bool) -> None:
    if output is not None:
        atomic.check_new(output)
    console = console_for(True)
    console.print(printable(fitted.summary), soft_wrap=True)
    for doubt in fitted.warnings:
        console.print(printable(f"Warning: {doubt}."), style="yellow", soft_wrap=True)
    for reason in dict.fromkeys(each.reason for each in fitted.left_out):
        rows = [each for each in fitted.left_out if each.reason == reason]
        shown = [each.where + (each.value and f" ({each.value[:30]})") for each in rows[:_EXAMPLES]]
        listed = ", ".join(shown + ["…"] * (len(rows) > _EXAMPLES))
        console.print(
            printable(f"Left out {len(rows):,}, {reason}: {listed}"), style="yellow", soft_wrap=True
        )
    counts = {"rows": fitted.used + len(fitted.left_out), "used": fitted.used}
    details = {
        "left_out": [each._asdict() for each in fitted.left_out],
        "warnings": fitted.warnings,
        "sections": fitted.sections,
    }
    text = tomli_w.dumps(fitted.sections)
    emit_toml(console, text, counts | fitted.facts | details, output, as_json)
