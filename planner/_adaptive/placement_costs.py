"""Roughly what each placement of a round's copies costs on the links, for the search.

A playout follows every transfer. Here a direction takes as long as its slowest link, or as the
radio needs for all of them, and the two directions overlap as far as they can.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Array, Doubles, Integers
from skydot._base.jit import kernel, subroutine
from skydot.planner._model.scenario import Cut
from skydot.planner._model.uploads import plain_blocks

from .job_model import JobModel

_SEND_S, _RECEIVE_S, _SEND_SHARE, _RECEIVE_SHARE, _ROUND_TRIP_S = range(5)  # As in `LinkCosts`.


class PlacementCosts(NamedTuple):
    """Each has a row for the first round and one for later rounds, by placement.

    ``leads_s`` is the time on the links, by the number of results that are needed. ``returning_s``
    is the part of it that comes after the last copy is sent, if all results are needed. It has a
    last entry for no placement.
    """

    values: Doubles
    leads_s: Doubles
    returning_s: Doubles


def placement_costs(
    job: JobModel, placements: Integers, needed: int, upload_once: bool
) -> PlacementCosts:
    """With ``upload_once``, the first round sends all of A and B and later rounds nothing."""
    costs, rates, count = job.costs, job.rates, len(placements)
    found = PlacementCosts(
        np.full((2, count), float(rates.per_round)),
        np.zeros((2, count, needed + 1)),
        np.zeros((2, count + 1)),
    )
    links = [link[:5] for link in job.links]
    _fill(
        *found,
        placements,
        _plain_sizes(job.code, costs.a_share),
        np.array(links, np.float64).reshape(-1, 5),
        np.array([link.can_mix for link in job.links], bool),
        rates.per_copy + rates.per_received,
        rates.per_upload,
        rates.per_work_second,
        costs.encode_s,
        costs.pack_s,
        upload_once,
    )
    return found


def mixing_stations(job: JobModel, local: Integers, sent: Integers, upload_once: bool) -> Array:
    """Whether each link's station should mix, for several first rounds with these orders.

    The local copies take the first plain ones, so they decide which blocks a station gets anyway.
    """
    if upload_once:
        return sent > 0
    sizes, stops = _plain_sizes(job.code, job.costs.a_share), local[:, np.newaxis] + sent.cumsum(1)
    first, last = (np.minimum(len(sizes) - 1, each) for each in (stops - sent, stops))
    lacking, mixed = sizes[0, -1] - sizes[first, last], sent - (last - first)
    can_mix = np.array([link.can_mix for link in job.links], bool)
    return np.asarray((sent > 0) & can_mix & (lacking <= np.maximum(1, mixed)))


@lru_cache
def _plain_sizes(code: Cut, a_share: float) -> Doubles:
    """The size of the blocks that a range of plain copies needs, by its start and its stop."""
    plain = code.plain_copies
    counts, blocks = (
        np.zeros((plain + 1, plain + 1, 2)),
        [plain_blocks(code, n) for n in range(plain)],
    )
    for start in range(plain):
        for stop in range(start + 1, plain + 1):
            counts[start, stop] = [len(set(side)) for side in zip(*blocks[start:stop], strict=True)]
    return np.asarray(counts @ np.array([a_share, 1 - a_share]))


@subroutine
def _sending_s(sizes: Doubles, links: Doubles) -> float:
    slowest_s = radio_s = 0.0
    for link in range(len(links)):
        own_s = sizes[link] * links[link, _SEND_S]
        slowest_s, radio_s = max(slowest_s, own_s), radio_s + own_s * links[link, _SEND_SHARE]
    return max(slowest_s, radio_s)


@subroutine
def _fill_return_times(
    back_s: Doubles, counts: Integers, links: Doubles, returned: Integers
) -> None:
    """The time in which so many results come back, if all are ready at once."""
    returned[:], radio_s = 0, 0.0
    for results in range(1, len(back_s)):
        link, end_s = -1, np.inf
        for other in range(len(links)):
            own_s = (returned[other] + 1) * links[other, _RECEIVE_S]
            if returned[other] < counts[other] and own_s < end_s:
                link, end_s = other, own_s
        back_s[results] = back_s[results - 1]
        if link >= 0:
            returned[link] += 1
            radio_s += links[link, _RECEIVE_S] * links[link, _RECEIVE_SHARE]
            back_s[results] = max(end_s, radio_s)


@kernel
def _fill(
    values: Doubles,
    leads_s: Doubles,
    returning_s: Doubles,
    placements: Integers,
    plain_sizes: Doubles,
    links: Doubles,
    can_mix: Array,
    per_copy: Doubles,
    per_upload: Doubles,
    per_work_second: float,
    encode_s: float,
    pack_s: float,
    upload_once: bool,
) -> None:
    plain, needed = len(plain_sizes) - 1, leads_s.shape[2] - 1
    operands, sizes, firsts = plain_sizes[0, plain], np.zeros(len(links)), np.zeros(len(links))
    returned, back_s = np.zeros(len(links), np.int64), np.zeros(needed + 1)
    for placement in range(len(placements)):
        counts, trip_s, last_s = placements[placement], 0.0, 0.0
        sent = counts.sum()
        _fill_return_times(back_s, counts, links, returned)
        for later in range(2):
            index, coding_s = max(0, needed - sent), 0.0  # The local copies come first.
            for link in range(len(links)):
                count, sizes[link], firsts[link] = counts[link], 0.0, 0.0
                if not count:
                    continue
                blocks, mixed = 0.0, 0 if upload_once else count
                firsts[link] = min(1, mixed)
                if not later:
                    start, index = min(plain, index), index + count
                    blocks = plain_sizes[start, min(plain, index)]
                    mixed = max(0, min(count, index - plain))
                    if upload_once or (mixed and can_mix[link] and operands - blocks <= mixed):
                        blocks, mixed = operands, 0
                    firsts[link] = 1.0 if start < plain or mixed else operands
                sizes[link], coding_s = (
                    blocks + mixed,
                    coding_s + blocks * pack_s + mixed * encode_s,
                )
                values[later, placement] += count * per_copy[link] + sizes[link] * per_upload[link]
                last_s = max(last_s, links[link, _RECEIVE_S])
                trip_s = max(trip_s, links[link, _ROUND_TRIP_S])
            values[later, placement] += per_work_second * coding_s
            sending_s, first_s = _sending_s(sizes, links), _sending_s(firsts, links)
            # Only the first copy's coding, or the last copy's sending, overlaps with nothing.
            apart_s = min(coding_s, sending_s) / max(1.0, sizes.sum())
            sending_s = max(coding_s, sending_s) + apart_s
            for results in range(needed + 1):
                links_s = max(sending_s + last_s, apart_s + first_s + back_s[results])
                leads_s[later, placement, results] = trip_s + links_s
            returning_s[later, placement] = leads_s[later, placement, needed] - sending_s
