"""``skydot calibrate``."""

from typing import Annotated, Any

import tomli_w
import typer
from rich.console import Console

import skydot
from skydot._base import checks
from skydot._base.words import figure
from skydot._formats import atomic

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
from ._output import console_for, emit_toml, new_table, print_table, printable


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
    from skydot.fit.calibration import calibrate as measure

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
            cluster, size, rounds, timeout, lambda n: status.update(_progress(n, rounds))
        )
    _print_rates(console, scenario)
    emit_toml(console, tomli_w.dumps(scenario), {"scenario": scenario}, output, as_json)


def _progress(done: int, rounds: int) -> str:
    return f"Round {done + 1} of {rounds}" if done < rounds else "Measuring the links"


def _print_rates(console: Console, scenario: dict[str, Any]) -> None:
    def rates(operations_per_s: float, up_bit_s: float, down_bit_s: float) -> list[str]:
        return [
            f"{2 * operations_per_s / 1e9:.3g}",
            *(figure(e / 1e6) for e in (up_bit_s, down_bit_s)),
        ]

    headings = (
        ">GFLOP/s",
        ">slowest",
        ">up Mbit/s",
        ">down Mbit/s",
        ">trip ms",
        ">delay ms",
        ">lost",
    )
    table, (master,) = (
        new_table("Measured: one server of each station, and its link", "", *headings),
        scenario["uav_types"],
    )
    speed, up, down = rates(
        master["clock_hz"], master["radio_rate_bit_s"], master["radio_downlink_rate_bit_s"]
    )
    table.add_row("master", speed, "", up, down)
    for base in scenario["base_stations"]:
        delays_s, lost = base["latency"]["samples_s"], base["latency"]["loss_probability"]
        speed, up, down = rates(
            base["server_operations_per_s"], base["link_rate_bit_s"], base["downlink_rate_bit_s"]
        )
        times_s = base["round_trip_s"], delays_s[len(delays_s) // 2]
        slowest = f"{min(base.get('server_speeds', [1])):.0%}"
        times = (figure(1000 * each) for each in times_s)
        table.add_row(printable(base["name"]), speed, slowest, up, down, *times, f"{lost:.0%}")
    print_table(console, table)
