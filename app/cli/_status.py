"""``skydot status``."""

from typing import Annotated

import typer

import skydot

from ._options import JsonOption
from ._output import console_for, print_json

_LARGE_SHAPE = 8192, 8192  # Estimating so large a product sends the full set of probes.


def status(
    address: Annotated[
        str, typer.Option(help="skydot://HOST for any served host, or a Ray cluster's HOST:PORT.")
    ] = "skydot://127.0.0.1",
    as_json: JsonOption = False,
) -> None:
    """List a cluster's hosts and servers, and measure them with a few small probes."""
    with skydot.Cluster(address=address) as cluster:
        skydot.Master(cluster).estimate(_LARGE_SHAPE, _LARGE_SHAPE)
        table = cluster.measurements()
    console_for(as_json).print(str(table), soft_wrap=True)
    if as_json:
        print_json(table.to_dict())
