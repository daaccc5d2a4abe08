"""``skydot fit`` and ``skydot calibrate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import skydot
from skydot._base import atomic, checks

from ._options import (
    AddressOption,
    JsonOption,
    NewFileOption,
    NodeOption,
    ServersOption,
    StationsOption,
    StragglerSeedOption,
    StragglersOption,
    parse_nodes,
)
from ._output import console_for, print_json, printable

if TYPE_CHECKING:
    from skydot.fit import Fitted

fit = typer.Typer(help="Turn measurements into sections of a scenario.", rich_markup_mode=None)

File = Annotated[str, typer.Argument(metavar="FILE")]
Column = Annotated[str | None, typer.Option(help="Its name or number, if it cannot be guessed.")]
_EXAMPLES = 3


@fit.command()
def wind(
    file: File,
    column: Column = None,
    unit: Annotated[str | None, typer.Option(help="m/s, km/h, knots or mph.")] = None,
    slots: Annotated[
        int | None, typer.Option(help="Fit each of this many equal parts of the day.")
    ] = None,
    time_column: Annotated[
        str | None, typer.Option(help="The hour or timestamp, for --slots.")
    ] = None,
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """The probability of wind above 11 m/s, from a table of speeds."""
    from skydot.fit import fit_wind

    _report(fit_wind(file, column, unit, slots, time_column), output, as_json)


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
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """A latency distribution, from a trace."""
    from skydot.fit import fit_latency

    _report(fit_latency(file, column, unit, scale), output, as_json)


def calibrate(
    servers: ServersOption = None,
    stations: StationsOption = None,
    address: AddressOption = None,
    nodes: NodeOption = None,
    size: Annotated[
        int, typer.Option(min=2, max=20_000, help="N of the N×N products to plan for.")
    ] = 1080,
    rounds: Annotated[int, typer.Option(min=1, help="Copies to send to each server.")] = 20,
    timeout: Annotated[
        float, typer.Option(help="Seconds after which a copy counts as lost.")
    ] = 10.0,
    stragglers: StragglersOption = None,
    seed: StragglerSeedOption = None,
    output: NewFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a live cluster, and write a scenario for it."""
    from skydot.fit._calibration import calibrate as measure

    console = console_for(True)
    checks.positive("--timeout", timeout)
    if output is not None:
        atomic.check_new(output)
    layout = 1 if stations is None else stations
    with (
        console.status("Starting the servers") as status,
        skydot.Cluster(
            servers,
            stations=layout,
            nodes=parse_nodes(nodes),
            stragglers=stragglers,
            seed=seed,
            address=address,
        ) as cluster,
    ):
        scenario = measure(
            cluster, size, rounds, timeout, lambda n: status.update(f"Round {n} of {rounds}")
        )
    console.print(f"master: {2 * scenario['uav_types'][0]['clock_hz'] / 1e9:.3g} Gflop/s")
    for base in scenario["base_stations"]:
        delays_s, lost = base["latency"]["samples_s"], base["latency"]["loss_probability"]
        console.print(
            f"{base['name']}: {2 * base['server_operations_per_s'] / 1e9:.3g} Gflop/s a server, "
            f"link {base['link_rate_bit_s'] / 1e9:.3g} Gbit/s, "
            f"median delay {delays_s[len(delays_s) // 2]:.3g} s, {lost:.0%} lost",
            soft_wrap=True,
        )
    _emit(scenario, {"scenario": scenario}, output, as_json)


def _report(fitted: "Fitted", output: Path | None, as_json: bool) -> None:
    if output is not None:
        atomic.check_new(output)
    console = console_for(True)
    console.print(printable(fitted.summary), soft_wrap=True)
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
        "sections": fitted.sections,
    }
    _emit(fitted.sections, counts | fitted.facts | details, output, as_json)


def _emit(
    sections: dict[str, Any], document: dict[str, Any], output: Path | None, as_json: bool
) -> None:
    import tomli_w

    text = tomli_w.dumps(sections)
    if output is not None:
        atomic.write_new(output, text)
        console_for(True).print(printable(f"Wrote {output}"), soft_wrap=True)
    if as_json:
        print_json(document)
    elif output is None:
        print(text, end="")
