"""What limits a job: its servers, its links, the delays of its calls, or its master.

The one that takes the most time is the limit. Servers and hosts count by their share of the
product, so one that was of no use does not count at all.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from skydot.coding.internal import Area

from .measurements import JobMeasurements
from .messages import BlocksArrived, Move, Step, Work
from .strategy import Task

Span = tuple[float, float]


class Needs(NamedTuple):
    """How long a job keeps each resource busy. They work side by side, so these do not add up."""

    servers_s: float
    links_s: float
    delays_s: float  # Waiting for results, with nothing to compute or to carry.
    master_s: float

    def by_name(self) -> dict[str, float]:
        return dict(zip(("servers", "links", "delays", "master"), map(float, self), strict=True))


def measured_needs(tasks: Sequence[Task[Work]], measured: JobMeasurements) -> Needs:
    computing, receiving = list[Span](), _moves(measured.steps)
    computing_s, returning_s, own_s, by_server, by_host = (
        defaultdict[str | None, float](float) for _ in range(5)
    )
    for task in tasks:
        seen = measured.tasks[task.number]
        if seen.computed_s is None or seen.arrived_s is None or seen.compute_s is None:
            continue
        if task.number in measured.used and not seen.held_up:
            computing.append((seen.computed_s - seen.compute_s, seen.computed_s))
        computing_s[seen.server] += seen.compute_s
        receiving[seen.host].append((seen.sent_s, seen.arrived_s))
        returning_s[seen.host] += seen.return_link_s
        if task.number in measured.used:
            cells = task.work.size if isinstance(task.work, Area) else 1
            by_server[seen.server] += cells
            by_host[seen.host] += cells * bool(task.station)
            own_s[seen.host] = max(own_s[seen.host], seen.own_link_s)

    cells_used = sum(by_server.values()) or 1
    master_s = measured.master_s + by_server.pop(None, 0) / cells_used * computing_s[None]
    servers_s = sum(cells * computing_s[server] for server, cells in by_server.items()) / cells_used
    links_s = sum(
        cells / cells_used * (max(_covered_s(receiving[host]), returning_s[host]) + own_s[host])
        for host, cells in by_host.items()
    )
    delays_s = measured.elapsed_s - _covered_s(computing) - links_s - measured.master_s
    return Needs(servers_s, links_s, max(0.0, delays_s), master_s)


def _moves(steps: Sequence[Step]) -> defaultdict[str | None, list[Span]]:
    """For each host, when blocks were on their way to it ahead of their tasks."""
    spans, ordered_s = defaultdict[str | None, list[Span]](list), dict[object, float]()
    for at_s, events, commands in steps:
        for event in events:
            if type(event) is BlocksArrived:
                from_s = ordered_s.pop((event.host, event.side, event.blocks), at_s)
                spans[event.host].append((from_s, at_s))
        for command in commands:
            if type(command) is Move:
                ordered_s.setdefault((command.host, command.side, command.blocks), at_s)
    return spans


def _covered_s(spans: Iterable[Span]) -> float:
    """The time that is in at least one of them."""
    total_s = reached_s = 0.0
    for start_s, end_s in sorted(spans):
        if end_s > reached_s:
            total_s, reached_s = total_s + end_s - max(start_s, reached_s), end_s
    return total_s
