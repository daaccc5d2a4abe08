"""Improving a fleet's policies by one change after another."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skydot._base.arrays import Integers

from .fleet_policy import Trial
from .limits import battery_probability, is_sure, sure_deadline_s
from .playout import Playout
from .policy_edits import Move, moves_between, moves_for_all, repair

_SWEEPS, _MOST_REPEATS, _OTHERS_TRIED = 4, 8, 6
_LEAST_PERIODS = 20  # With fewer, a change could not be judged.
_CALL_PLAYS = 300  # What trying a change costs besides playing.


def tune(trial: Trial, most_plays: int, out_of_time: Callable[[], bool]) -> None:
    """First all jobs of a size together; then each kind, the weightiest first."""
    catalogue, objective = trial.catalogue, trial.catalogue.flights.scenario.objective
    sure = sure_deadline_s(objective)
    admitting = not sure and not is_sure(battery_probability(objective))
    weights = trial.chances * [menu.values.min() for menu in catalogue.menus]
    flown = np.flatnonzero(trial.chances > 0)
    sizes = catalogue.jobs.size[flown] * len(catalogue.flights.demands) + catalogue.demands[flown]
    together = [flown, *(flown[sizes == each] for each in np.unique(sizes))]
    groups = sorted(together, key=lambda kinds: -weights[kinds].sum())
    groups += list(flown[np.argsort(-weights[flown], kind="stable"), np.newaxis])
    groups = list({kinds.tobytes(): kinds for kinds in groups}.values())
    most_plays += trial.plays
    for _ in range(_SWEEPS):
        improved = []
        for kinds in groups:
            periods = trial.periods_with(kinds)
            for change in (
                _changes(trial, kinds, admitting) if len(periods) >= _LEAST_PERIODS else ()
            ):
                for _ in range(_MOST_REPEATS):
                    trial.plays += _CALL_PLAYS
                    if trial.plays > most_plays or out_of_time():
                        return
                    if not trial.attempt(kinds, periods, change):
                        break
                    improved.append(kinds)
        if not improved:
            return
        groups = list({kinds.tobytes(): kinds for kinds in [*improved, *groups]}.values())


def _changes(trial: Trial, kinds: Integers, admitting: bool) -> Iterator[Callable[[], None]]:
    playout, alone = trial.playout, trial.catalogue.flights.fleet == 1
    for move in moves_for_all(admitting and not alone) if playout.uses(kinds).any() else ():
        yield partial(_apply, move, playout, kinds)
    if len(kinds) > 1:
        return
    kind, seen = int(kinds[0]), set[bytes]()
    for move in moves_between(np.flatnonzero(playout.links["site"][kind] >= 0).tolist()):
        yield partial(_apply, move, playout, kinds)
    menu = trial.catalogue.menus[kind]
    for number in np.argsort(
        menu.late_s + menu.energy_j * 1e-12 if trial.breach else menu.values
    ).tolist():
        job, table = menu[number]
        first = table.local[0].tobytes() + table.sent[0].tobytes()
        if first not in seen and len(seen) < _OTHERS_TRIED:
            seen.add(first)
            yield partial(playout.set, kind, job, table)


def _apply(move: Move, playout: Playout, kinds: Integers) -> None:
    old, new = playout.tables.take(kinds), playout.tables.take(kinds)
    move(new)
    repair(new, old, playout.records[kinds], playout.links["site"][kinds] >= 0)
    playout.tables.put(kinds, new)
