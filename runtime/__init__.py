"""The UAV master: its decisions, its policies, and the driver that runs them on Ray."""

from ._master import Master, Result
from ._plan_policy import PlanPolicy
from ._policy import FixedPolicy, Policy, Situation, SparePolicy, Split
from ._report import CopyReport, Report, RoundReport

__all__ = [
    "CopyReport",
    "FixedPolicy",
    "Master",
    "PlanPolicy",
    "Policy",
    "Report",
    "Result",
    "RoundReport",
    "Situation",
    "SparePolicy",
    "Split",
]
