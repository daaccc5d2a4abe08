"""Plans from latency distributions: a policy for each UAV, for stations that all share."""

from ._bound import least_cost
from ._planning import adaptive_plan, replan
from ._tree_plans import played_out

__all__ = ["adaptive_plan", "least_cost", "played_out", "replan"]
