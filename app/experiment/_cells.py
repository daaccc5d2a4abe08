"""An experiment as settings, each with one cell for each scheme."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skydot._base.arrays import Shape
from skydot.cluster.internal import Draws, draw, server_names
from skydot.cluster.stragglers import Effect, Model, Trip
from skydot.coding import Code
from skydot.planner.internal import Cut
from skydot.runtime import Policy
from skydot.runtime.internal import CopySizes

from ._config import Config, Scheme


def setting_columns(stragglers: str, shape: Shape, servers: int, cut: Cut) -> dict[str, Any]:
    size = "x".join(map(str, shape))
    return {"stragglers": stragglers, "size": size, "servers": servers, "s": cut.s, "t": cut.t}


@dataclass(frozen=True)
class Setting:
    """``config`` has the values of ``point``, its place in the sweep."""

    stragglers: str
    model: Model
    shape: Shape
    stations: dict[str, int]
    cut: Cut
    config: Config
    point: Mapping[str, Any]

    @property
    def servers(self) -> int:
        return sum(self.stations.values())

    def columns(self) -> dict[str, Any]:
        own = setting_columns(self.stragglers, self.shape, self.servers, self.cut)
        return own | {key: value for key, value in self.point.items() if key not in own}

    def draws(self, job: int) -> Draws:
        """For models that change with time, jobs begin a second apart under every scheme."""
        return Draws(self.model, self.config.seed, job, begins_s=job)

    def effects(self, seed: int, job: int, size: CopySizes) -> list[Effect]:
        """What a first round would meet with one copy on each server."""
        moved = size.input_bytes + size.result_bytes()
        return [
            draw(self.model, Trip(seed, job, 1, station, place, server, moved, at_s=job))
            for station, count in self.stations.items()
            for place, server in enumerate(server_names(station, count))
        ]


@dataclass(frozen=True)
class Cell:
    setting: Setting
    scheme: Scheme
    code: Code
    own_policy: Policy | None

    @property
    def size(self) -> CopySizes:
        return CopySizes(self.code, self.setting.shape)


@dataclass(frozen=True)
class Experiment:
    """``digests`` identifies the traces and code that it refers to."""

    config: Config
    cells: list[Cell]
    digests: dict[str, str]
