"""Plans for a grid of changes to a scenario."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skydot import planner, report
from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.words import tallied
from skydot._formats.text import PathLike
from skydot.files import write_rows
from skydot.planner.internal import (
    METHODS,
    ScenarioLike,
    default_method,
    forecast_cost_and_energy,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {
    "cost": "expected cost of the mission ($)",
    "energy_j": "expected energy of the mission (J)",
    "mean_latency_s": "mean latency (s)",
    "p99_latency_s": "p99 latency (s)",
    "on_time_probability": "share of jobs on time, at worst",
    "battery_probability": "share of flights that the battery lasts, at worst",
}
_MOST_PLANS = 10_000


@dataclass(frozen=True)
class Sweep:
    """``rows`` has one dict for each plan, which `pandas.DataFrame` accepts.

    A row gives the ``keys`` that were varied, then ``method``, ``cost`` and ``energy_j``; under
    latencies ``mean_latency_s``, ``p99_latency_s``, ``on_time_probability`` and
    ``battery_probability``; and ``status``, ``uav_types`` and ``subscriptions``. Where no
    plan was made, ``status`` is "refused" and ``error`` says why. Only "adaptive" heeds limits.
    """

    keys: tuple[str, ...]
    rows: list[dict[str, Any]] = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the rows as CSV."""
        write_rows(Path(path), self.rows)

    def plot(self, path: PathLike | None = None, measure: str = "cost") -> "Figure":
        """A measure against the first key, with a line for each method and other value."""
        if measure not in MEASURES:
            raise InputError(
                f"no measure is called {measure!r}; {suggestion(measure, list(MEASURES))}"
            )
        if all(row[measure] is None for row in self.rows):
            raise InputError(f"no plan of this sweep has a {measure} to plot")
        return report.saved(
            report.draw_sweep(self.rows, self.keys, measure, MEASURES[measure]), path
        )


def sweep(
    scenario: ScenarioLike,
    values: Mapping[str, Iterable[Any]],
    methods: str | Sequence[str] | None = None,
    *,
    joint_types: bool = False,
    time_limit_s: float | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Plan for every combination of ``values``, whose keys are as for `load_scenario`.

    The other arguments are `plan`'s. Under latencies, every method but "dip" is priced there.

    >>> found = sweep("paper", {"prices.crash_penalty": [1, 2]})
    >>> [row["uav_types"] for row in found.rows]
    ['6 small', '6 large']
    """
    base, names = (
        planner.load_scenario(scenario),
        [methods] if isinstance(methods, str) else methods,
    )
    for name in names or ():
        if name not in METHODS:
            raise InputError(
                f"no method is called {name!r}; {suggestion(str(name), list(METHODS))}"
            )
    points = _points(values, len(names or "1"))
    scenarios = [planner.load_scenario(base, point) for point in points]  # Mistakes show at once.
    work = [
        (p, s, name)
        for p, s in zip(points, scenarios, strict=True)
        for name in names or [default_method(s)]
    ]
    rows: list[dict[str, Any]] = []
    for point, changed, method in work:
        rows.append(point | {"method": method} | dict.fromkeys(MEASURES))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the expected cost of a sip plan")
                made = planner.plan(
                    changed, method, joint_types=joint_types, time_limit_s=time_limit_s, seed=seed
                )
            rows[-1] |= _figures(made)
        except InputError as error:
            rows[-1] |= {
                "status": "refused",
                "uav_types": None,
                "subscriptions": None,
                "error": str(error),
            }
        if progress:
            progress(len(rows), len(work))
    if all(row["error"] for row in rows):
        raise InputError(f"no plan of the sweep could be made: {rows[0]['error']}")
    return Sweep(tuple(values), rows)


def _points(values: Mapping[str, Iterable[Any]], methods: int) -> list[dict[str, Any]]:
    if not isinstance(values, Mapping) or not values:
        raise InputError("give the values to sweep by key, like {'prices.crash_penalty': [1, 2]}")
    lists = []
    for key, own in values.items():
        listed = isinstance(own, Iterable) and not isinstance(own, str | Mapping)
        lists.append(
            [plain(each) for each in itertools.islice(own, _MOST_PLANS + 1)] if listed else []
        )
        if not lists[-1]:
            raise InputError(f"{key}: give a list of values to sweep, got {own!r}")
    points = list(itertools.islice(itertools.product(*lists), _MOST_PLANS + 1))
    if len(points) * methods > _MOST_PLANS:
        raise InputError(f"a sweep makes at most {_MOST_PLANS:,} plans; give fewer values")
    return [dict(zip(values, each, strict=True)) for each in points]


def _figures(plan: planner.Plan) -> dict[str, Any]:
    types, forecast = [each.uav_type for each in plan.reservations], plan.forecast
    subscribed = dict.fromkeys(name for each in plan.schedules for name in each.subscriptions)
    status = plan.solver.status
    foretold = {name: forecast and getattr(forecast, name) for name in MEASURES}
    return (
        foretold
        | dict(zip(("cost", "energy_j"), forecast_cost_and_energy(plan), strict=True))
        | {
            # The program's optimum is not the best under latencies.
            "status": "baseline"
            if forecast and (plan.method, status) == ("sip", "optimal")
            else status,
            "uav_types": tallied(types),
            "subscriptions": ", ".join(subscribed),
            "error": None,
        }
    )
