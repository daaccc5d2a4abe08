"""Between the runtime's messages and the log's `schema`.

Fields are copied by name. So a field that is added to a message stays out of the log, and one that
is renamed fails here until it is given its logged name.
"""

from collections import defaultdict
from dataclasses import fields, replace
from functools import cache
from typing import Any

from skydot.coding.internal import Area, Grid, KeptGrid, Mixture, PieceGrid
from skydot.runtime._core import messages as core
from skydot.runtime._strategies.tiles.task import TileSetup, Variation, WaveTask

from . import schema

# The runtime's class for each logged one that is copied field by field.
_RUNTIME_CLASSES: dict[type, type] = {
    schema.Setup: TileSetup,
    schema.LoggedVariation: Variation,
    schema.DenseCells: Grid,
    schema.PieceCells: PieceGrid,
    schema.KeptCells: KeptGrid,
    schema.LoggedEstimate: core.Estimate,
    schema.Joined: core.ServerJoined,
    schema.Left: core.ServerLeft,
    schema.Idle: core.CoresIdle,
    schema.Stranded: core.AllServersLost,
    schema.Returned: core.TaskReturned,
    schema.Failed: core.TaskFailed,
    schema.Rejected: core.ProductRejected,
    schema.Arrived: core.BlocksArrived,
    schema.Stalled: core.LinkStalled,
}
_LOGGED_CLASSES = {runtime: logged for logged, runtime in _RUNTIME_CLASSES.items()}
_RUNTIME_NAMES = {
    "ticket": "task",
    "tickets": "tasks",
    "link": "host",
    "bands": "blocks",
    "link_bytes_s": "link_bytes_per_s",
    "master_bytes_s": "master_bytes_per_s",
}


@cache
def _names(logged: Any) -> list[tuple[str, str]]:
    """Each field's name in the log and in the runtime, which has no ``stealing``."""
    names = (each.name for each in fields(logged) if each.name != "stealing")
    return [(name, _RUNTIME_NAMES.get(name, name)) for name in names]


def to_logged(value: Any, **more: object) -> Any:
    if isinstance(value, core.NetworkMeasured):
        value = value.network
    if isinstance(value, core.Network):
        hosts = {name: schema.LoggedLink(*link) for name, link in value.hosts.items()}
        return schema.LinksMeasured(schema.LoggedLink(*value.master), hosts)
    if (logged := _LOGGED_CLASSES.get(type(value))) is None:
        return value
    return logged(**{name: to_logged(getattr(value, own)) for name, own in _names(logged)}, **more)


def setup_to_logged(setup: TileSetup, stealing: bool) -> schema.Setup:
    logged: schema.Setup = to_logged(setup, stealing=stealing)
    wave = (
        schema.LoggedWaveTask(name, tile and schema.Rectangle(*tile)) for name, tile in setup.wave
    )
    return replace(logged, wave=tuple(wave)) if setup.wave else logged


def setup_from_logged(logged: schema.Setup) -> TileSetup:
    setup: TileSetup = from_logged(logged)
    wave = tuple(WaveTask(name, tile and Area(*tile)) for name, tile in logged.wave)
    return replace(setup, wave=wave, variation=setup.variation if logged.variation else Variation())


def event_from_logged(event: schema.LoggedEvent) -> core.Event:
    value: core.Event | core.Network = from_logged(event)
    return core.NetworkMeasured(value) if isinstance(value, core.Network) else value


def from_logged(value: Any) -> Any:
    if isinstance(value, schema.LinksMeasured):
        hosts = {name: core.HostLink(*link) for name, link in value.hosts.items()}
        return core.Network(core.HostLink(*value.master), hosts)
    if (runtime := _RUNTIME_CLASSES.get(type(value))) is None:
        return value
    return runtime(**{own: from_logged(getattr(value, n)) for n, own in _names(value.__class__)})


class StepLogger:
    """Converts a job's steps, in order.

    The format has no timer events, since a step's time stands for them. Each tile says how many of
    its bands no earlier tile had needed at its host.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._hosts = {core.MASTER: core.MASTER}
        self._held: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        self._mixtures: set[int] = set()

    def convert(self, step: core.Step) -> schema.LoggedStep:
        self._hosts |= {e.server: e.host for e in step.events if isinstance(e, core.ServerJoined)}
        events = (to_logged(each) for each in step.events if not isinstance(each, core.TimerFired))
        commands = filter(None, map(self._command, step.commands))
        return schema.LoggedStep(step.at_s, tuple(events), tuple(commands))

    def _command(self, command: core.Command) -> schema.LoggedCommand | None:
        match command:
            case core.Compute(task, round, Area() as tile, _, str(server)):
                new_bands = self._new_bands(server, tile, 0), self._new_bands(server, tile, 1)
                return schema.Send(task, round, server, schema.Rectangle(*tile), new_bands)
            case core.Compute(task, round, Mixture() as mixture, _, str(server)):
                self._mixtures.add(task)
                return schema.SendMixed(task, round, server, schema.MixedBands(*mixture))
            case core.Move(side, blocks, host, source):
                return schema.SendBands(side, blocks, host, source)
            case core.CancelTask(task):
                return schema.Cancel(task)
            case core.Accept(task, parts):
                return schema.Place(task, tuple(schema.Rectangle(*part) for part in parts))
            case core.SetTimer(_, after_s):
                return schema.Wake(after_s)
            case core.Finish(tasks, missing):
                return schema.Decode(tuple(n for n in tasks if n in self._mixtures), missing)
        return None

    def _new_bands(self, server: str, tile: Area, side: int) -> int:
        before = len(held := self._held[self._hosts[server], side])
        held.update(self._grid.bands(tile, side))
        return len(held) - before
