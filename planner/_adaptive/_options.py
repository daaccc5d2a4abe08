"""What one UAV could do with each quota of servers."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from skydot._base.arrays import Integers, Shape
from skydot._base.errors import InputError
from skydot.planner._costs import job_costs
from skydot.planner._scenario import BaseStation, Scenario, UavType

from ._job_model import JobModel, PolicyTable
from ._playout import Outcome, Playout, search_samples
from ._quotas import Uav, codes_of, quotas_to_try
from ._search import Effort, Search


@dataclass(frozen=True)
class Choice:
    """The policy for one type and size."""

    uav_type: UavType
    probability: float
    job: JobModel
    table: PolicyTable
    value: float


@dataclass(frozen=True)
class Option:
    """A UAV's policies, their expected value, and the servers that they really use."""

    quota: Mapping[str, int]
    value: float
    choices: Sequence[Choice]


class Candidate(NamedTuple):
    job: JobModel
    table: PolicyTable
    value: float
    outcome: Outcome | None = None  # Played out only under a time or battery limit.

    @property
    def energy_j(self) -> float:
        return self.outcome.energy_j if self.outcome else 0


def options_for(
    scenario: Scenario,
    uav: Uav,
    bases: Sequence[BaseStation],
    rivals: Mapping[str, int],
    effort: Effort,
    seed: int,
    check_time: Callable[[], None],
) -> list[Option]:
    """The options that meet the objective's limits, and that no smaller quota equals.

    ``check_time`` is called often, and may raise to end the search.
    """
    quotas = quotas_to_try(scenario, bases, rivals, effort)
    chosen: list[list[Choice] | None] = [[] for _ in quotas]
    for uav_type, type_chance in uav.types.items():
        by_size = [
            _candidates(scenario, uav, uav_type, size, bases, quotas, effort, seed, check_time)
            for size in uav.sizes
        ]
        for number, choices in enumerate(chosen):
            picks = _pick(scenario, uav, uav_type, [each[number] for each in by_size])
            if picks is None or choices is None:
                chosen[number] = None
                continue
            for chance, (job, table, value, _) in zip(uav.sizes.values(), picks, strict=True):
                choices.append(Choice(uav_type, type_chance * chance, job, table, value))
        if not any(chosen):
            tried = [[c.outcome for each in size for c in each if c.outcome] for size in by_size]
            most_on_time = min(max(outcome.on_time for outcome in size) for size in tried)
            least = [min(outcome.energy_j for outcome in size) for size in tried]
            least_energy_j = float(np.dot(list(uav.sizes.values()), least))
            raise InputError(_out_of_reach(scenario, uav, uav_type, most_on_time, least_energy_j))

    options = []
    for choices in chosen:
        if choices:
            sent = np.concatenate([each.table.sent for each in choices], axis=1).T
            used = sent.copy().max(axis=(1, 2)).tolist()  # Much faster along contiguous axes.
            quota = {base.name: n for base, n in zip(bases, used, strict=True) if n}
            value = sum(each.probability * each.value for each in choices)
            options.append(Option(quota, value, choices))
    return _undominated(options, bases)


def _candidates(
    scenario: Scenario,
    uav: Uav,
    uav_type: UavType,
    shape: Shape,
    bases: Sequence[BaseStation],
    quotas: Integers,
    effort: Effort,
    seed: int,
    check_time: Callable[[], None],
) -> list[list[Candidate]]:
    """For each quota, the best policy of each code; under limits, also hastier ones, played out."""
    objective = scenario.objective
    found: list[list[Candidate]] = [[] for _ in quotas]
    for code in codes_of(scenario):
        check_time()
        costs = job_costs(scenario, uav.home, uav_type, shape, code, bases)
        job = JobModel(scenario, shape, code, bases, costs)
        search = Search(job, effort)
        values, tables = search.best(quotas)
        if not objective.finish_by_s and not objective.within_battery:
            for each, value, table in zip(found, values.tolist(), tables, strict=True):
                each.append(Candidate(job, table, value))
            continue

        playout, played = Playout(job), dict[bytes, Outcome]()
        value = max(1e-9, float(values.min()))
        time_s = objective.finish_by_s or code.threshold * job.costs.local_s
        steers = [(haste * value / time_s, 0.0, math.inf) for haste in (0, 0.5, 2, 8, 64)]
        if objective.finish_by_s:
            steers += [
                (0.0, retry * value, time_s * share)
                for retry in (0, 2, 32)
                for share in (0.2, 0.4, 0.7)
            ]
        for steer in steers if bases else steers[:1]:
            check_time()
            for each, table in zip(found, search.best(quotas, *steer)[1], strict=True):
                key = b"".join(part.tobytes() for part in table)
                if key not in played:
                    check_time()
                    played[key] = playout.run(table, search_samples(job), seed)
                each.append(Candidate(job, table, played[key].value, played[key]))
    return found


def _pick(
    scenario: Scenario, uav: Uav, uav_type: UavType, by_size: list[list[Candidate]]
) -> list[Candidate] | None:
    """One candidate for each size, of least value within the limits."""
    timely = by_size
    if scenario.objective.finish_by_s:
        timely = [
            [each for each in size if each.outcome and not each.outcome.lateness]
            for size in by_size
        ]
    if not all(timely):
        return None
    picks = [min(size, key=attrgetter("value")) for size in timely]
    if not scenario.objective.within_battery:
        return picks

    values = [np.array([each.value for each in size]) for size in timely]
    energies_j = [np.array([each.energy_j for each in size]) for size in timely]
    budget_j, chances = uav_type.battery_j / uav.jobs_per_flight, list(uav.sizes.values())
    unit = max(each.value for each in picks) / max(budget_j, 1e-9)
    for price in [0, *(unit * 2.0 ** np.arange(-6, 16))]:  # Of a joule, raised until they fit.
        best = [int(np.argmin(v + price * e)) for v, e in zip(values, energies_j, strict=True)]
        if np.dot(chances, [row[n] for row, n in zip(energies_j, best, strict=True)]) <= budget_j:
            return [size[n] for size, n in zip(timely, best, strict=True)]
    return None


def _out_of_reach(
    scenario: Scenario, uav: Uav, uav_type: UavType, on_time: float, energy_j: float
) -> str:
    objective, who = scenario.objective, f"the {uav_type.name} UAV of {uav.home.name}"
    needed_j = energy_j * uav.jobs_per_flight
    if objective.within_battery and (needed_j > uav_type.battery_j or not objective.finish_by_s):
        return (
            f"objective.within_battery: {who} needs at least {needed_j:,.0f} J in a slot and holds "
            f"{uav_type.battery_j:,.0f} J; use fewer periods or a larger battery"
        )
    return (
        f"objective.finish_by_s: no policy found for {who} surely finishes in "
        f"{objective.finish_by_s:g} s with probability {objective.finish_probability:g}; the best "
        f"reaches {on_time:.3f}, so allow more time"
    )


def _undominated(options: list[Option], bases: Sequence[BaseStation]) -> list[Option]:
    """Best first, without those that need all the servers of a better one."""
    options = sorted(options, key=lambda each: (each.value, sum(each.quota.values())))
    quotas = np.array([[each.quota.get(base.name, 0) for base in bases] for each in options])
    needs_all_of = (quotas[:, np.newaxis] >= quotas).all(axis=2)
    return list(itertools.compress(options, np.tril(needs_all_of, -1).sum(axis=1) == 0))
