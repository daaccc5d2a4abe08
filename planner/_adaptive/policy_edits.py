"""The small changes to policies that the tuning tries.

An edit works in place on the tables of any number of policies. It need not leave them valid,
because `apply_edit` repairs them afterwards.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skydot._base.arrays import Array, Integers

from .job_model import PolicyTable
from .playout import Playout
from .search import MOST_COPIES

PolicyEdit = Callable[[PolicyTable], None]

_FIRST, _LATER = slice(0, 1), slice(1, None)
_BUSIEST, _LOCAL = -1, -2  # These stand for an order's most used link, and for the UAV itself.
_MOST_LOAD, _MOST_SPARE_LOAD, _WAIT_PER_LOAD = range(3)


def general_edits(admission: bool) -> Iterator[PolicyEdit]:
    """The edits that name no link, so that policies with different stations can share them."""
    for factor in (1.3, 0.75, 3):
        yield partial(_scale_deadlines, _FIRST, factor)
    yield partial(_move_copy, _FIRST, None, _BUSIEST)
    yield partial(_move_copy, _FIRST, _BUSIEST, None)
    yield partial(_move_copy, _FIRST, _BUSIEST, _LOCAL)
    yield partial(_move_copy, _FIRST, _LOCAL, _BUSIEST)
    yield partial(_trade_copy_for_time, None, _BUSIEST, 0.7)
    yield partial(_trade_copy_for_time, _BUSIEST, None, 1.4)
    yield partial(_wait_out_outage, 8)
    yield partial(_wait_out_outage, 40)
    yield partial(_scale_deadlines, slice(None), 10)
    for factor in (1.5, 0.65):
        yield partial(_scale_deadlines, _LATER, factor)
    yield partial(_move_copy, _LATER, None, _BUSIEST)
    yield partial(_move_copy, _LATER, _BUSIEST, None)
    yield partial(_stay_local, _LATER)
    yield partial(_stay_local, slice(2, None))
    yield partial(_stay_local, _FIRST)
    for mixes in (True, False):
        yield partial(_set_mixing, slice(None), mixes)
    if admission:
        for share in (0.3, 1):
            yield partial(_set_wait_per_load, share)
        for limit, loads in (_MOST_SPARE_LOAD, (1, 2, np.inf)), (_MOST_LOAD, (1, 2, 4, np.inf)):
            yield from (partial(_set_load_limit, limit, load) for load in loads)


def link_edits(links: list[int]) -> Iterator[PolicyEdit]:
    """The edits that move copies between the links of one policy."""
    if len(links) < 2:
        return
    for link in links:
        yield partial(_move_copy, _FIRST, _BUSIEST, link)
        yield partial(_move_copy, _FIRST, None, link)
        yield partial(_move_copy, _FIRST, link, None)
        yield partial(_send_all_to, _FIRST, link)
        yield partial(_send_all_to, _LATER, link)
        yield partial(_send_all_to, slice(None), link)
        yield partial(_stop_using, link)
        for mixes in (True, False):
            yield partial(_set_mixing, link, mixes)


def apply_edit(edit: PolicyEdit, playout: Playout, numbers: Integers) -> None:
    """Edit some of a playout's policies, and leave them valid."""
    old, new = playout.tables.take(numbers), playout.tables.take(numbers)
    edit(new)
    _repair(new, old, playout.records[numbers], playout.links["station"][numbers] >= 0)
    playout.tables.put(numbers, new)


def _repair(new: PolicyTable, old: PolicyTable, jobs: Array, usable: Array) -> None:
    """Make up missing copies locally, and restore the old order wherever the new is invalid."""
    own, k, missing = np.arange(len(jobs)), jobs["k"], np.arange(new.local.shape[2])
    savings = old.plain_savings(k, jobs["plain"])[:, None, None]
    needed, total = np.maximum(0, missing - savings), new.sent.sum(axis=3)
    # A policy of plain copies has no use for spares, so it makes exactly what is needed.
    most = np.where(savings > 0, needed - total, needed)
    new.local[...] = (total > 0) * np.clip(new.local, np.maximum(0, needed - total), most)
    wrong = (new.sent < 0) | (new.sent > MOST_COPIES * usable[:, None, None])
    bad = wrong.any(axis=3) | (most < 0)
    for part, before in zip(new[:3], old[:3], strict=True):
        part[bad] = before[bad]
    # A policy whose first round sends nothing is all-local.
    staying = ~new.sent[own, 0, k].any(axis=1)
    new.sent[staying] = new.local[staying] = 0
    new.admission[staying] = old.admission[staying]
    new.deadline_s[~new.sent.any(axis=3)] = 0


def _scale_deadlines(rounds: slice, factor: float, tables: PolicyTable) -> None:
    tables.deadline_s[:, rounds] = np.minimum(1e9, factor * tables.deadline_s[:, rounds])


def _wait_out_outage(factor: float, tables: PolicyTable) -> None:
    """Wait far longer in later rounds when nothing has come back, as in a lasting outage."""
    offloaded_first = tables.sent[:, :1].sum(axis=3) > 0
    later_s = tables.deadline_s[:, _LATER]
    later_s[...] = np.minimum(1e9, np.where(offloaded_first, factor * later_s, later_s))


def _move_copy(rounds: slice, source: int | None, target: int | None, tables: PolicyTable) -> None:
    """Move one copy in each order that offloads. A source of None adds it, a target drops it."""
    sent = tables.sent[:, rounds]
    offloading, busiest = sent.sum(axis=3) > 0, sent.argmax(axis=3)[..., None]
    if source == _LOCAL:
        offloading &= tables.local[:, rounds] > 0
    for place, change in (source, -1), (target, 1):
        if place == _LOCAL:
            tables.local[:, rounds] += change * offloading
        elif place is not None:
            link = busiest if place == _BUSIEST else place
            sent += change * offloading[..., None] * (np.arange(sent.shape[3]) == link)


def _trade_copy_for_time(
    source: int | None, target: int | None, factor: float, tables: PolicyTable
) -> None:
    _move_copy(_FIRST, source, target, tables)
    _scale_deadlines(_FIRST, factor, tables)


def _send_all_to(rounds: slice, link: int, tables: PolicyTable) -> None:
    sent = tables.sent[:, rounds]
    sent[...] = sent.sum(axis=3, keepdims=True) * (np.arange(sent.shape[3]) == link)


def _stop_using(link: int, tables: PolicyTable) -> None:
    """Move a link's copies to the link that each policy uses most otherwise."""
    for sent in tables.sent:
        leaving, sent[..., link] = sent[..., link].copy(), 0
        if sent.any():
            sent[..., sent.sum(axis=(0, 1)).argmax()] += leaving


def _stay_local(rounds: slice, tables: PolicyTable) -> None:
    tables.sent[:, rounds] = 0


def _set_mixing(links: int | slice, mixes: bool, tables: PolicyTable) -> None:
    used = tables.sent.sum(axis=(1, 2))[:, links] > 0
    tables.mixes[:, links] = np.where(used, mixes, tables.mixes[:, links])


def _set_load_limit(limit: int, load: float, tables: PolicyTable) -> None:
    tables.admission[:, limit] = load


def _set_wait_per_load(share: float, tables: PolicyTable) -> None:
    tables.admission[:, _WAIT_PER_LOAD] = share * tables.deadline_s[:, 0].max(axis=1)
