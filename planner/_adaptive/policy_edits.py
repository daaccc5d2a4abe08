"""Small changes to policies. Each works in place, on the tables of any number of them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skydot._base.arrays import Array

from .job_model import PolicyTable
from .search import MOST_COPIES

Move = Callable[[PolicyTable], None]

_FIRST, _LATER = slice(0, 1), slice(1, None)
_BUSIEST, _LOCAL = -1, -2  # In place of a link's number.
_MOST_LOAD, _MOST_SPARE_LOAD, _WAIT_PER_LOAD = range(3)


def moves_for_all(admitting: bool) -> Iterator[Move]:
    """Those that mean the same for any policy."""
    for factor in (1.3, 0.75, 3):
        yield partial(_wait, _FIRST, factor)
    yield partial(_shift, _FIRST, None, _BUSIEST)
    yield partial(_shift, _FIRST, _BUSIEST, None)
    yield partial(_shift, _FIRST, _BUSIEST, _LOCAL)
    yield partial(_shift, _FIRST, _LOCAL, _BUSIEST)
    yield partial(_trade, None, _BUSIEST, 0.7)
    yield partial(_trade, _BUSIEST, None, 1.4)
    yield partial(_sit_out, 8)
    yield partial(_sit_out, 40)
    yield partial(_wait, slice(None), 10)
    for factor in (1.5, 0.65):
        yield partial(_wait, _LATER, factor)
    yield partial(_shift, _LATER, None, _BUSIEST)
    yield partial(_shift, _LATER, _BUSIEST, None)
    yield partial(_stay_local, _LATER)
    yield partial(_stay_local, slice(2, None))
    yield partial(_stay_local, _FIRST)
    if admitting:
        for share in (0.3, 1):
            yield partial(_wait_for_load, share)
        for limit, loads in (_MOST_SPARE_LOAD, (1, 2, np.inf)), (_MOST_LOAD, (1, 2, 4, np.inf)):
            yield from (partial(_admit, limit, load) for load in loads)


def moves_between(links: list[int]) -> Iterator[Move]:
    for link in links if len(links) > 1 else ():
        yield partial(_shift, _FIRST, _BUSIEST, link)
        yield partial(_shift, _FIRST, None, link)
        yield partial(_shift, _FIRST, link, None)
        yield partial(_gather, _FIRST, link)
        yield partial(_gather, _LATER, link)
        yield partial(_gather, slice(None), link)
        yield partial(_leave, link)


def repair(new: PolicyTable, old: PolicyTable, jobs: Array, usable: Array) -> None:
    """Local copies make up what is missing. Orders that make no sense go back to the old ones."""
    own, k, states = np.arange(len(jobs)), jobs["k"], np.arange(new.local.shape[2])
    plain_only = (old.local + old.sent.sum(axis=3))[own, 0, k] < k
    needed = np.maximum(0, states - (plain_only * (k - jobs["plain"]))[:, None])[:, None]
    total, exact = (
        new.sent.sum(axis=3),
        plain_only[:, None, None] & (k > jobs["plain"])[:, None, None],
    )
    most = np.where(exact, needed - total, needed)
    new.local[...] = (total > 0) * np.clip(new.local, np.maximum(0, needed - total), most)
    wrong = (new.sent < 0) | (new.sent > MOST_COPIES * usable[:, None, None])
    bad = wrong.any(axis=3) | (most < 0)
    for part, before in zip(new[:3], old[:3], strict=True):
        part[bad] = before[bad]
    staying = ~new.sent[own, 0, k].any(axis=1)
    new.sent[staying] = new.local[staying] = 0
    new.admission[staying] = old.admission[staying]
    new.deadline_s[~new.sent.any(axis=3)] = 0


def _wait(rounds: slice, factor: float, tables: PolicyTable) -> None:
    tables.deadline_s[:, rounds] = np.minimum(1e9, factor * tables.deadline_s[:, rounds])


def _sit_out(factor: float, tables: PolicyTable) -> None:
    """Wait far longer where nothing has come back, which may be an outage that lasts."""
    nothing_back = tables.sent[:, :1].sum(axis=3) > 0
    later_s = tables.deadline_s[:, _LATER]
    later_s[...] = np.minimum(1e9, np.where(nothing_back, factor * later_s, later_s))


def _shift(rounds: slice, source: int | None, target: int | None, tables: PolicyTable) -> None:
    """One copy, in each order that offloads. None is nowhere."""
    sent = tables.sent[:, rounds]
    offloading, busiest = sent.sum(axis=3) > 0, sent.argmax(axis=3)[..., None]
    if source == _LOCAL:
        offloading &= tables.local[:, rounds] > 0
    for place, change in (source, -1), (target, 1):
        if place == _LOCAL:
            tables.local[:, rounds] += change * offloading
        elif place is not None:
            sent += (
                change
                * offloading[..., None]
                * (np.arange(sent.shape[3]) == (busiest if place == _BUSIEST else place))
            )


def _trade(source: int | None, target: int | None, factor: float, tables: PolicyTable) -> None:
    _shift(_FIRST, source, target, tables)
    _wait(_FIRST, factor, tables)


def _gather(rounds: slice, link: int, tables: PolicyTable) -> None:
    sent = tables.sent[:, rounds]
    sent[...] = sent.sum(axis=3, keepdims=True) * (np.arange(sent.shape[3]) == link)


def _leave(link: int, tables: PolicyTable) -> None:
    """Its copies go to the link that is used most besides."""
    for sent in tables.sent:
        leaving, sent[..., link] = sent[..., link].copy(), 0
        if sent.any():
            sent[..., sent.sum(axis=(0, 1)).argmax()] += leaving


def _stay_local(rounds: slice, tables: PolicyTable) -> None:
    tables.sent[:, rounds] = 0


def _admit(limit: int, load: float, tables: PolicyTable) -> None:
    tables.admission[:, limit] = load


def _wait_for_load(share: float, tables: PolicyTable) -> None:
    tables.admission[:, _WAIT_PER_LOAD] = share * tables.deadline_s[:, 0].max(axis=1)
