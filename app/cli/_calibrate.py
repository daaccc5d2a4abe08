"""``skydot calibrate``."""

from typing import Annotated

import tomli_w
import typer

import skydot
from skydot._base import checks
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
from ._output import console_for, emit_toml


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
            cluster, size, rounds, timeout, lambda n: status.update(f"Round {n} of {rounds}")
        )
    console.print(f"master: {2 * scenario['uav_types'][0]['clock_hz'] / 1e9:.3g} Gflop/s")
    for base in scenario["base_stations"]:
        delays_s, lost = base["latency"]["samples_s"], base["latency"]["loss_probability"]
        slowest = (
            f" (the slowest has {min(s):.2g} of that)" if (s := base.get("server_speeds")) else ""
        )
        console.print(
            f"{base['name']}: {2 * base['server_operations_per_s'] / 1e9:.3g} Gflop/s a server"
            f"{slowest}, "
            f"link {base['link_rate_bit_s'] / 1e9:.3g} Gbit/s, "
            f"median delay {delays_s[len(delays_s) // 2]:.3g} s, {lost:.0%} lost",
            soft_wrap=True,
        )
    emit_toml(console, tomli_w.dumps(scenario), {"scenario": scenario}, output, as_json)
