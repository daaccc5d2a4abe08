"""Plans from latency distributions: a policy for each UAV, and quotas of servers among them."""

from ._planning import adaptive_plan, replan

__all__ = ["adaptive_plan", "replan"]
