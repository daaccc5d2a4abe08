"""The latest calls to a cluster's servers, one by one, since their tails decide a schedule."""

from collections.abc import Hashable
from typing import NamedTuple


class CallSample(NamedTuple):
    """What was measured of one task.

    Attributes:
        job: How many jobs had ended when it was measured.
        group: Calls with the same group went to one station and host in one round of one job.
        delay_s: Its time apart from computing and from what its link explains. It is NaN if the
            task was cancelled while it was still computing, or if its link had not been measured.
        returned: Otherwise it was cancelled, and its delay is at least ``delay_s``.
        slowdown: Its computing time, as a multiple of what was expected. NaN if that is unknown.
    """

    job: int
    group: Hashable
    server: str
    compute_s: float
    moved_bytes: int
    delay_s: float
    returned: bool
    slowdown: float
