"""``skydot serve``."""

import contextlib
import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from skydot._base.words import counted

from ._output import printable


def serve(
    host: Annotated[
        str, typer.Option(help="This machine's address. It listens on no other.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(help="The one port that it needs. 0 is any.  [default: 7591]")
    ] = None,
    join: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="Any host of the cluster to join.")
    ] = None,
    key_file: Annotated[
        Path | None,
        typer.Option(
            help="The cluster's key. The first host makes it if there is none.  "
            "[default: SKYDOT_KEY_FILE, or ~/.skydot/key]"
        ),
    ] = None,
    servers: Annotated[
        int | None, typer.Option(help="Edge servers on this host.  [default: one for each core]")
    ] = None,
    station: Annotated[
        str | None, typer.Option(help="The base station that this host belongs to.")
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="For all masters' blocks and results, like 2GB.  [default: half the machine's]",
        ),
    ] = None,
) -> None:
    """Offer this machine's cores to masters, until it is stopped."""
    from skydot.cluster import internal as cluster

    port = cluster.DEFAULT_PORT if port is None else port
    settings = cluster.ServeSettings.of(host, port, join, servers, station, memory)
    path = cluster.key_path(key_file)
    if not join and cluster.make_key(path):
        _say(f"Wrote a new key to '{path}'. Copy it to each host and master, and keep it secret.")
    credentials, key = cluster.read_key(path), shlex.quote(str(path))
    _log_to_standard_output()
    # A signal is the usual way to stop it, and so is no failure.
    with (
        contextlib.suppress(KeyboardInterrupt, SystemExit),
        cluster.open_service(settings, credentials) as service,
    ):
        address, size_mb = cluster.address_text(service.address), settings.memory_bytes / 1e6
        count = counted(settings.servers, "server")
        _say(f"Serving at {address} with {count} and {size_mb:,.0f} MB.")
        _say(f"  Add a host:  skydot serve --host ITS_ADDRESS --key-file {key} --join {address}")
        _say(
            f"  Multiply:    {cluster.KEY_VARIABLE}={key} skydot multiply a.npy b.npy -o c.npy "
            f"--address {cluster.SCHEME}{address}"
        )
        service.run()
    _say("Stopped.")


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _log_to_standard_output() -> None:
    log, handler = logging.getLogger("skydot.serve"), logging.StreamHandler(sys.stdout)
    handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
