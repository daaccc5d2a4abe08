"""Choosing a product's schedule: a stream, or one of many waves.

Each candidate is judged by random trials of its time. Spare work has a small price, so of two that
are about as fast, the less wasteful wins. Waves are tried only if delays or losses matter, since
a stream is otherwise at least as fast, and copes better with servers that change their speed.

A forecast leaves much out. So it is corrected by how the latest jobs compared with their own
forecasts, and jobs of a similar length count most. When waves are compared, part of the time that
the latest ones took beyond their forecasts is charged to their tasks, since each task takes some of
the cores that the master and the servers may share.

Choosing takes some milliseconds, so a choice is kept until the measurements have changed or have
doubled in number, or jobs keep overrunning it. It is then renewed in small steps, while the master
waits for the servers of a later job.
"""

import itertools
import math
import statistics
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skydot.coding.internal import Area, Grid, Mixture
from skydot.runtime._core import tuning
from skydot.runtime._core.estimates import ClusterEstimates, Knowledge
from skydot.runtime._core.sizes import TileSizes
from skydot.runtime._core.trials import cost_s
from skydot.runtime._strategies.tiles.task import TileSetup, Variation, WaveTask

from .call_model import CallModel
from .conditions import Conditions
from .schedule import JobSchedule, JobTrials, ProductSize
from .stream_times import stream_trials
from .wave_times import WaveTimes

_MOST_KEPT_CHOICES = 64


class _PastJob(NamedTuple):
    number: int
    size: ProductSize
    schedule: JobSchedule
    elapsed_s: float
    total_rate: float  # Of the servers, as it was known afterwards.


class _CheckedForecast(NamedTuple):
    """A past job, and the forecast that would be made for it now."""

    tasks: int  # Of its wave; 0 for a stream.
    elapsed_s: float
    median_s: float
    nearest_s: float  # The time between the forecast's quartiles that is nearest to the real one.


class _Candidate(NamedTuple):
    cost_s: float
    with_waste_s: float  # That, and the price of its spare work.
    schedule: Callable[[], JobSchedule]


class ScheduleChooser:
    """For the products of one kind on one cluster. Threads may share it.

    Its methods take ``look``, which gives what is known of the cluster, since that takes time.
    """

    def __init__(self, estimates: ClusterEstimates) -> None:
        self.estimates, self._variation = estimates, Variation()
        self._calls, self._unfitted_s = CallModel(()), 0.0
        self._changed_at_job = 0  # The first since the delays were last seen to change.
        self._renew_at_job = 0
        self._jobs: deque[_PastJob] = deque(maxlen=tuning.CORRECTING_JOBS)
        self._choices: dict[ProductSize, JobSchedule] = {}
        self._costs_s: dict[ProductSize, float] = {}  # Of the waves among those.
        self._overruns = 0  # Jobs in a row that took clearly longer than that.
        self._chosen_under: Conditions | None = None
        self._outdated: dict[ProductSize, None] = {}  # The choices that are yet to be renewed.
        self._renewal: Iterator[None] | None = None
        self._may_wait = False  # Whether jobs are so short that they should not wait for it.
        self._lock = threading.RLock()

    def choose(
        self, size: ProductSize, look: Callable[[], Knowledge], fresh: bool = False
    ) -> JobSchedule:
        """With ``fresh``, an outdated choice is renewed first."""
        with self._lock:
            if self._unfitted_s and not self._may_wait:
                self._refit(look)
            if not (self._chosen_under and size.may_wave) or size.local:
                return JobSchedule(size.grid)
            if size not in self._choices or (
                size in self._outdated and (fresh or not self._may_wait)
            ):
                if len(self._choices) >= _MOST_KEPT_CHOICES:
                    self._choices.clear()
                    self._costs_s.clear()
                    self._outdated.clear()
                deque(self._find_best(self._chosen_under, size), 0)
            return self._choices[size]

    def renew(self, size: ProductSize, look: Callable[[], Knowledge]) -> bool:
        """Take one short step towards the next job's choice. False if none is needed."""
        with self._lock:
            if self._renewal:
                if next(self._renewal, True):
                    self._renewal = None
            elif self._chosen_under and size in self._outdated:
                self._renewal = self._find_best(self._chosen_under, size)
            elif self._unfitted_s >= tuning.REFIT_AFTER_S:
                self._refit(look)
            else:
                return False
            return True

    def setup(
        self, size: ProductSize, schedule: JobSchedule, most_amplification: float
    ) -> TileSetup:
        """What a strategy is told of its job."""
        master = self.estimates.master_costs()
        return TileSetup(
            schedule.grid,
            size.number_bytes[2],
            most_amplification,
            size.local,
            master.rate,
            self.estimates.steady,
            size.most_tile_cells,
            2 * master.copy_bytes_per_s,  # Mixing is one pass, where copying an operand is two.
            master.task_s,
            size.number_bytes[:2],
            self._variation,
            schedule.wave,
        )

    def record(
        self, elapsed_s: float, chosen: tuple[ProductSize, JobSchedule] | None = None
    ) -> None:
        """A job has ended, which may have been one whose schedule was ``chosen`` here."""
        with self._lock:
            self._unfitted_s += elapsed_s
            self._may_wait = self.estimates.jobs > 1 and elapsed_s < tuning.SHORT_JOB_S
            if chosen:
                number, rate = self.estimates.jobs, self.estimates.total_rate()
                self._jobs.append(_PastJob(number, *chosen, elapsed_s, rate))
                usual_s = tuning.NOTICEABLE_FACTOR * self._costs_s.get(chosen[0], math.inf)
                self._overruns = (self._overruns + 1) * (elapsed_s > usual_s)
                self._renew_at_job *= self._overruns < tuning.OVERRUNS

    def conditions(self, look: Callable[[], Knowledge]) -> Conditions:
        """With all that has been measured until now."""
        with self._lock:
            self._refit(look)
            return Conditions(look(), self._calls)

    def forecast(
        self, known: Conditions, size: ProductSize, schedule: JobSchedule
    ) -> tuple[JobTrials, float]:
        """The corrected trials, and the factor by which they may be off."""
        times_s, needs = _trials(known, size, schedule)
        with self._lock:
            past = self._compare_past(known)
        correction = _correction(past, bool(schedule.wave), float(np.median(times_s)))
        error = tuning.FORECAST_ERROR if correction else tuning.UNCHECKED_FORECAST_ERROR
        return JobTrials((correction or 1) * times_s, needs), error

    def _refit(self, look: Callable[[], Knowledge]) -> None:
        self._calls, self._unfitted_s = CallModel(self.estimates.calls()), 0.0
        self._variation = self._calls.variation()
        if self._calls.since_job > self._changed_at_job:
            self._changed_at_job, self._renew_at_job = self._calls.since_job, 0
            self.estimates.forget_delays_before(self._changed_at_job)
        before = self._chosen_under
        now = Conditions(look(), self._calls) if self._calls.has_delays else None
        jobs = self.estimates.jobs
        if not (before and now and now.resembles(before)) or jobs >= self._renew_at_job:
            self._renew_at_job = jobs + min(jobs - self._changed_at_job, tuning.MOST_JOBS_A_CHOICE)
            self._chosen_under = now if now and now.names else None
            self._outdated, self._renewal = dict.fromkeys(self._choices), None

    def _find_best(self, known: Conditions, size: ProductSize) -> Iterator[None]:
        """It pauses after each candidate, and ends by storing the choice."""
        stream_s, needs = stream_trials(known, size)
        usual_s, best = float(np.median(stream_s)), None
        to_beat_s = max(usual_s, cost_s(stream_s, tuning.TAIL_WEIGHT_OF_WAVES))
        if to_beat_s > tuning.DELAYS_THAT_MATTER * (needs.servers_s + needs.master_s):
            yield
            past = self._compare_past(known)
            to_beat_s *= _correction(past, False, usual_s) or 1
            excess_s = [(e.elapsed_s - e.median_s) / e.tasks for e in past if e.tasks]
            # Few jobs count for less, since the first ones are slowed by touching new memory.
            share = tuning.EXCESS_DUE_TO_TASKS * len(excess_s) / tuning.CORRECTING_JOBS
            task_s = share * max(0.0, statistics.median_low(excess_s or [0.0]))
            for wave in _waves(known, size, to_beat_s, task_s):
                # A stream sends spares too, so against it a wave's waste has no price.
                if wave.cost_s < to_beat_s and (not best or wave.with_waste_s < best.with_waste_s):
                    best = wave
                yield
        self._choices[size] = best.schedule() if best else JobSchedule(size.grid)
        self._costs_s[size], self._overruns = best.cost_s if best else math.inf, 0
        self._outdated.pop(size, None)

    def _compare_past(self, known: Conditions) -> list[_CheckedForecast]:
        """The latest jobs that ran under about these conditions."""
        found, rate = [], self.estimates.total_rate()
        quartiles_s: dict[tuple[ProductSize, JobSchedule], list[float]] = {}
        for job in self._jobs if known.names else ():
            changed = abs(math.log(job.total_rate / rate)) > math.log(tuning.RECHOOSE_FACTOR)
            gone = any(task.server not in known.names for task in job.schedule.wave)
            if changed or gone or job.number <= known.calls.since_job:
                continue
            if (key := (job.size, job.schedule)) not in quartiles_s:
                times_s = np.sort(_trials(known, *key).times_s)
                quartiles_s[key] = times_s[np.arange(1, 4) * len(times_s) // 4].tolist()
            low_s, median_s, high_s = quartiles_s[key]
            nearest_s = min(max(job.elapsed_s, low_s), high_s)
            found.append(
                _CheckedForecast(len(job.schedule.wave), job.elapsed_s, median_s, nearest_s)
            )
        return found


def _correction(past: list[_CheckedForecast], is_wave: bool, seconds: float) -> float | None:
    """The factor for a forecast of about that many seconds; None if there is no job to go by.

    A time between the quartiles of its forecast is no sign of an error.
    """
    alike = [each for each in past if bool(each.tasks) == is_wave] or past
    own = sorted((each.elapsed_s / each.nearest_s, each.nearest_s) for each in alike)
    weights = np.cumsum([min(seconds / s, s / seconds) for _, s in own])
    return own[int(np.searchsorted(weights, weights[-1] / 2))][0] if own else None


def _trials(known: Conditions, size: ProductSize, schedule: JobSchedule) -> JobTrials:
    if not (wave := schedule.wave):
        return stream_trials(known, size)
    works = [task.tile or _mixture(number) for number, task in enumerate(wave)]
    allowed = [[known.names.index(task.server)] for task in wave]
    sizes, coded = TileSizes(schedule.grid, size.number_bytes), not wave[-1].tile
    return WaveTimes(known, sizes, works, schedule.needed, coded, allowed).trials(len(wave))


def _waves(
    known: Conditions, size: ProductSize, to_beat_s: float, task_s: float
) -> Iterator[_Candidate]:
    """For each cut and each kind of spare, ever more spares until they no longer help.

    ``task_s`` is added to a wave's time for each of its tasks.
    """
    servers, best_s = len(known.names), math.inf
    for grid, tiles in _cuts(size, servers):
        needed, sizes = len(tiles), TileSizes(grid, size.number_bytes)
        most = min(tuning.MOST_COPIES * needed, max(4 * servers, 3 * needed))
        kinds: list[tuple[bool, range]] = [(False, range(needed, most + 1, needed))]
        if 1 < needed <= size.most_mixed_cells and not grid.inner:
            most = min(most, needed + tuning.MOST_SPARES_AT_ONCE)
            kinds.append((True, range(needed + 1, most + 1, 1 + needed // 8)))
        for coded, counts in kinds:
            if counts[0] * task_s > min(to_beat_s, best_s):
                continue
            works = [
                _mixture(n) if coded and n >= needed else tiles[n % needed]
                for n in range(counts[-1])
            ]
            times, least_s, misses = WaveTimes(known, sizes, works, needed, coded), math.inf, 0
            names = [known.names[server] for server in times.servers]
            for tasks in counts:
                with_waste = 1 + tuning.PRICE_OF_WAVE_WASTE * (tasks / needed - 1)
                if times.least_s(tasks) + tasks * task_s > min(to_beat_s, best_s / with_waste):
                    break
                own_s = cost_s(times.times_s(tasks), tuning.TAIL_WEIGHT_OF_WAVES) + tasks * task_s
                best_s = min(best_s, with_waste * own_s) if own_s < to_beat_s else best_s
                schedule = partial(_wave, grid, names[:tasks], works)
                yield _Candidate(own_s, with_waste * own_s, schedule)
                misses = 0 if own_s < least_s else misses + 1
                least_s = min(least_s, own_s)
                if misses == 2:
                    break


def _cuts(size: ProductSize, servers: int) -> Iterator[tuple[Grid, list[Area]]]:
    """Ways to cut the product into equal tiles: from one, up to three for each server."""
    grid, seen = size.grid, set[int]()
    few = {count for count in (1, 2, 3, 4, 6, 9) if count < 2 * servers}
    for count in sorted(few | {servers * n // 6 for n in (3, 4, 6, 12, 18)} - {0}):
        if type(grid) is Grid:
            own = grid.coarser(count)
            tiles = list(map(Area.of, own.whole.cells()))
        else:  # Its cells stay, and each tile is a run of them.
            own, count = grid, min(count, grid.rows)
            edges = [grid.rows * n // count for n in range(count + 1)]
            tiles = [Area(top, bottom, 0, 1) for top, bottom in itertools.pairwise(edges)]
        if len(tiles) not in seen and tiles[-1].size <= size.most_tile_cells:
            seen.add(len(tiles))
            yield own, tiles


def _mixture(number: int) -> Mixture:
    return Mixture(number, (), ())  # Its bands make no difference to its size.


def _wave(grid: Grid, servers: list[str], works: list[Area | Mixture]) -> JobSchedule:
    tiles = (work if isinstance(work, Area) else None for work in works)
    return JobSchedule(grid, tuple(map(WaveTask, servers, tiles)))
