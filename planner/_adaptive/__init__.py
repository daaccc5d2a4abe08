"""Plans from latency distributions: a policy for each UAV, for stations that all share."""

from .lower_bound import least_cost
from .planning import adaptive_plan, replan
from .tree_plans import forecast_tree_plan

__all__ = ["adaptive_plan", "forecast_tree_plan", "least_cost", "replan"]
