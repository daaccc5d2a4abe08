"""What a UAV sends for each copy, and when each has left.

A plain copy is one block of A and one of B. A station keeps the blocks that it has been sent, so
each crosses its link only once in a job. A mixed copy is made either by the UAV, which then sends
all of it, or by a station that *mixes*. That station needs all of A and B, and after that nothing.

Sizes are counted in whole copies, so A and B together have the size s·t.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from .costs import JobCosts
from .scenario import Cut


class Upload(NamedTuple):
    """What is sent for one copy."""

    size: float
    coding_s: float  # What the UAV spends on encoding or packing it.
    mixed_there: bool = False


def plain_blocks(code: Cut, index: int) -> tuple[int, int]:
    """The numbers of a plain copy's block of A and of its block of B."""
    cell, inner = divmod(index, code.s)
    row, column = divmod(cell, code.t)
    return row * code.s + inner, column * code.s + inner


class Uploads:
    """One job's. ``mixing`` names the stations that mix, as a `Policy` does.

    With None, a station mixes whenever that makes a round's upload no larger.
    """

    def __init__(self, costs: JobCosts, mixing: Collection[str] | None) -> None:
        self._costs, self._mixing = costs, mixing
        self._held: dict[str, tuple[set[int], set[int]]] = {}  # The blocks of A, and of B.

    def add(self, station: str, indices: Sequence[int]) -> list[Upload]:
        """The uploads for the copies that one round sends to a station."""
        costs, found = self._costs, []
        of_a, of_b = self._held.setdefault(station, (set(), set()))
        blocks, a_share = costs.code.s * costs.code.t, costs.a_share
        for place, index in enumerate(indices):
            had_a, had_b = len(of_a), len(of_b)
            if index < costs.uncoded:
                a, b = plain_blocks(costs.code, index)
                of_a.add(a)
                of_b.add(b)
            elif self._mixes(station, blocks - had_b - a_share * (had_a - had_b), indices[place:]):
                of_a.update(range(blocks))
                of_b.update(range(blocks))
            else:
                found.append(Upload(1.0, costs.encode_s))
                continue
            size = a_share * (len(of_a) - had_a) + (1 - a_share) * (len(of_b) - had_b)
            found.append(Upload(size, size * costs.pack_s, index >= costs.uncoded))
        return found

    def _mixes(self, station: str, lacking: float, mixed: Sequence[int]) -> bool:
        wanted = lacking <= len(mixed) if self._mixing is None else station in self._mixing
        return wanted and self._costs.links[station].can_mix


def fair_share(demands: Collection[float]) -> float:
    """The most of a radio's time that one link gets, if links would take these shares of it.

    They get equal parts, and what one cannot use goes to the others.
    """
    left = 1.0
    for served, demand in enumerate(sorted(demands)):
        if demand > (share := left / (len(demands) - served)):
            return share
        left -= demand
    return 1.0


def sent_times_s(
    costs: JobCosts,
    uploads: Mapping[str, Iterable[Upload]],
    now_s: float,
    link_free_s: Mapping[str, float],
) -> dict[str, list[float]]:
    """When each of a round's copies has left the UAV, by station.

    The UAV codes them one after another. Each link carries its copies in turn, from when it is
    free, and the links that are in use share the radio.
    """
    coded_s, queues = now_s, dict[str, list[list[float]]]()
    for name, own in uploads.items():
        free_s, send_s = link_free_s.get(name, 0.0), costs.links[name].send_s
        queue = queues[name] = []
        for upload in own:
            coded_s += upload.coding_s
            queue.append([max(coded_s, free_s * (upload.size > 0)), upload.size * send_s])
        queue.reverse()  # Each entry has the copy's earliest start, and its link time still to go.
    sent_s: dict[str, list[float]] = {name: [] for name in queues}
    if len(queues) == 1:  # The usual case needs no sharing, and this is much quicker.
        for start_s, left_s in reversed(queue):
            sent_s[name].append(now_s := max(now_s, start_s) + left_s)
        return sent_s
    while heads := {name: queue[-1] for name, queue in queues.items() if queue}:
        demands = {n: costs.links[n].send_share for n, head in heads.items() if head[0] <= now_s}
        share = fair_share(demands.values())
        speeds = {name: min(1.0, share / demand) for name, demand in demands.items()}
        ends_s = {name: now_s + heads[name][1] / speed for name, speed in speeds.items()}
        next_s = min(ends_s.get(name, head[0]) for name, head in heads.items())
        for name, speed in speeds.items():
            heads[name][1] = max(0.0, heads[name][1] - speed * (next_s - now_s))
            if ends_s[name] <= next_s:
                queues[name].pop()
                sent_s[name].append(next_s)
        now_s = next_s
    return sent_s
