"""What the caller hears of when a job does not go as it should."""

import inspect
import warnings
from collections import Counter
from traceback import walk_stack

from skydot._base.errors import InputError
from skydot.cluster.internal import HOST_FULL

from ._core.report import Report

# What injected trouble can cause.
_INJECTABLE = {None, "ActorDiedError", "ActorUnavailableError", "ClusterError"}
_REASONS = {"timed_out": "no answer in time", "rejected": "wrong result"}


def operand_changed(side: int) -> InputError:
    return InputError(
        f"{'ab'[side]} was changed while it was being multiplied; leave it alone until the job "
        "is done, or pass a copy"
    )


def warn_if_offloading_broke(report: Report, trouble_injected: bool) -> None:
    """The product is right, but a user who expects the servers to work should learn otherwise."""
    if full := sorted({each.server or "" for each in report.copies if each.error == HOST_FULL}):
        warnings.warn(
            f"the host of {full[0]} had no memory for its share, so others computed it; give the "
            "host more memory, or multiply in blocks with the memory option",
            RuntimeWarning,
            stacklevel=_depth_of_caller(),
        )
    if full or not report.rounds or not report.rounds[-1].fallback:
        return
    reasons = Counter(
        copy.error or _REASONS[copy.fate]
        for copy in report.copies
        if copy.fate in ("failed", *_REASONS)
        and not (trouble_injected and copy.error in _INJECTABLE)
    )
    if reasons:
        listed = ", ".join(sorted(reasons))  # No counts, so that Python shows each kind once.
        warnings.warn(
            f"offloading failed ({listed}), so the master computed what was missing itself",
            RuntimeWarning,
            stacklevel=_depth_of_caller(),
        )


def _depth_of_caller() -> int:
    modules = (each.f_globals.get("__name__", "") for each, _ in walk_stack(inspect.currentframe()))
    return next((n for n, name in enumerate(modules) if not name.startswith("skydot.")), 1)
