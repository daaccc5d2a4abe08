"""What other layers use of this one. It is outside the compatibility promise."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

from ._costs import JobCosts, crash_cost, job_costs, on_demand_cost, reservation_cost
from ._distribution import Distribution
from ._latency import Latency, delay_s, finished_by, median_s
from ._plan import Decision, Forecast, Schedule
from ._scenario import (
    Cut,
    has_latencies,
    largest_type,
    latency_at,
    losses_in,
    scenario_dict,
    sizes_in,
    station_names,
    type_named,
    wind_in,
)
from ._scenario_file import ScenarioLike, built_in_text, parse_change, read_sections

if TYPE_CHECKING:
    from ._adaptive import replan
    from ._draft import KINDS
    from ._evaluate import evaluate, follow
    from ._planning import reservations_only
    from ._reservation import price_reservation, reserve
    from ._solver import Solver
    from ._tree import Node, Order, build_tree
else:  # These load Pyomo.
    __getattr__ = loader(
        __name__,
        {
            "_adaptive": ["replan"],
            "_draft": ["KINDS"],
            "_evaluate": ["evaluate", "follow"],
            "_planning": ["reservations_only"],
            "_reservation": ["price_reservation", "reserve"],
            "_solver": ["Solver"],
            "_tree": ["Node", "Order", "build_tree"],
        },
    )

__all__ = [
    "KINDS",
    "Cut",
    "Decision",
    "Distribution",
    "Forecast",
    "JobCosts",
    "Latency",
    "Node",
    "Order",
    "ScenarioLike",
    "Schedule",
    "Solver",
    "build_tree",
    "built_in_text",
    "crash_cost",
    "delay_s",
    "evaluate",
    "finished_by",
    "follow",
    "has_latencies",
    "job_costs",
    "largest_type",
    "latency_at",
    "losses_in",
    "median_s",
    "on_demand_cost",
    "parse_change",
    "price_reservation",
    "read_sections",
    "replan",
    "reservation_cost",
    "reservations_only",
    "reserve",
    "scenario_dict",
    "sizes_in",
    "station_names",
    "type_named",
    "wind_in",
]
