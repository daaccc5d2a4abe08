"""Local search on a fleet's policies: try one change after another, and keep those that help."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skydot._base.arrays import Integers

from .fleet_policy import FleetPolicy
from .limits import has_hard_limits
from .policy_edits import apply_edit, general_edits, link_edits

_SWEEPS = 4  # The most passes over all groups of classes.
_MOST_REPEATS = 8  # A change that helps is made again, up to this many times in all.
_CANDIDATES_TRIED = 6  # How many of a class's candidates are tried in place of its policy.
_LEAST_PERIODS = 20  # With fewer, a change could not be judged.
_OVERHEAD_JOBS = 300  # Trying a change takes about as long as playing this many more jobs.


def tune(policy: FleetPolicy, most_jobs: int, out_of_time: Callable[[], bool]) -> None:
    """Improve the policy in place, until nothing helps or ``most_jobs`` more have been played."""
    groups = _class_groups(policy)
    most_jobs += policy.jobs_played
    for _ in range(_SWEEPS):
        improved = []
        for numbers in {each.tobytes(): each for each in groups}.values():
            periods = policy.periods_with(numbers)
            if len(periods) < _LEAST_PERIODS:
                continue
            for change in _changes(policy, numbers):
                for _ in range(_MOST_REPEATS):
                    policy.jobs_played += _OVERHEAD_JOBS
                    if policy.jobs_played > most_jobs or out_of_time():
                        return
                    if not policy.try_change(numbers, periods, change):
                        break
                    improved.append(numbers)
        if not improved:
            return
        groups = improved + groups  # The next pass starts with the groups that improved.


def _class_groups(policy: FleetPolicy) -> list[Integers]:
    """The classes to change together: all, then those of one size and demand, then each alone.

    Groups with more of the value come first.
    """
    classes, flown = policy.classes, np.flatnonzero(policy.chances > 0)
    weights = policy.chances * [each.values.min() for each in policy.candidates]
    sizes = classes.attributes.size[flown] * len(policy.workload.demands) + classes.demands[flown]
    together = [flown, *(flown[sizes == each] for each in np.unique(sizes))]
    together.sort(key=lambda numbers: -weights[numbers].sum())
    return together + list(flown[np.argsort(-weights[flown], kind="stable"), np.newaxis])


def _changes(policy: FleetPolicy, numbers: Integers) -> Iterator[Callable[[], None]]:
    playout, workload = policy.playout, policy.workload
    # Admission rules need other UAVs to matter, and the worst case does not account for them.
    admission = workload.fleet_size > 1 and not has_hard_limits(workload.scenario.objective)
    if playout.uses(numbers).any():
        for edit in general_edits(admission):
            yield partial(apply_edit, edit, playout, numbers)
    if len(numbers) > 1:
        return
    number, seen = int(numbers[0]), set[bytes]()
    for edit in link_edits(np.flatnonzero(playout.links["station"][number] >= 0).tolist()):
        yield partial(apply_edit, edit, playout, numbers)
    # Try the best candidates with different first rounds; the fastest, if a limit is violated.
    own = policy.candidates[number]
    scores = own.latency_s + own.energy_j * 1e-12 if policy.violation else own.values
    for pick in np.argsort(scores).tolist():
        job, table = own[pick]
        first_round = table.local[0].tobytes() + table.sent[0].tobytes() + table.mixes.tobytes()
        if first_round not in seen and len(seen) < _CANDIDATES_TRIED:
            seen.add(first_round)
            yield partial(playout.set, number, job, table)
