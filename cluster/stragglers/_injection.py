"""Applying a straggler model to one job's tasks, in the same way on real and simulated servers."""

from collections import Counter
from typing import NamedTuple

from ._draws import Trip
from ._effect import Effect
from ._models import Model, draw


class Draws(NamedTuple):
    """What decides a job's random trouble. Jobs with the same draws meet the same trouble.

    Some models change with time. ``begins_s`` is the model's time at the start of the job, and by
    default the age of the cluster.
    """

    model: Model
    seed: int
    job: int
    begins_s: float | None = None


class Injector:
    """Draws the `Effect` of each task that a job sends. Times count from the cluster's start.

    ``uplinks`` is shared by all jobs of a cluster. For each station, it has the time at which each
    job's last task will have had its turn, for users' models that set ``uplink_s``.
    """

    def __init__(
        self, draws: Draws, uplinks: dict[str, dict[object, float]], began_s: float
    ) -> None:
        self._draws, self._uplinks, self._began_s = draws, uplinks, began_s
        self._sent: Counter[tuple[int, str]] = Counter()

    def effect(self, round: int, station: str, server: str, moved: int, now_s: float) -> Effect:
        """``moved`` counts the bytes of the task's inputs and of its result."""
        model, seed, job, begins_s = self._draws
        place = self._sent[round, station]
        self._sent[round, station] += 1
        at_s = now_s if begins_s is None else begins_s + now_s - self._began_s
        trip = Trip(seed, job, round, station, place, server, moved, at_s=at_s)
        effect = draw(model, trip, links=False)
        if effect.uplink_s:  # It also waits for those ahead of it on the link.
            ends_s = self._uplinks.setdefault(station, {})
            ends_s[self] = max([now_s, *ends_s.copy().values()]) + effect.uplink_s
            effect.uplink_s = ends_s[self] - now_s
        return effect

    def close(self) -> None:
        """The job is over, so its tasks no longer hold up others on the links."""
        for ends_s in self._uplinks.copy().values():
            ends_s.pop(self, None)
