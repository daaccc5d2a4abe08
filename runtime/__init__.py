"""The UAV master: its decisions, its policies, and the driver that runs them on Ray."""

from ._master import Master, Result
from ._policy import FixedPolicy, Policy, Situation, SparePolicy, Split
from ._report import CopyReport, Report, RoundReport

__all__ = [
    "CopyReport",
    "FixedPolicy",
    "Master",
    "Policy",
    "Report",
    "Result",
    "RoundReport",
    "Situation",
    "SparePolicy",
    "Split",
]
