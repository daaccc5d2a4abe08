"""What this machine offers."""

import contextlib
import math
import os
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_MEMBERSHIP, _CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LEAST_WATCH_S, _MOSTLY = 0.08, 0.7


def cores() -> int:
    """The cores that this process may use, or its container's CPU quota if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(allowed or 1, _cpu_quota())))


def memory_bytes() -> int:
    """The machine's memory, or a lower limit on this process or its container."""
    if hasattr(os, "sysconf"):  # It is much the quicker.
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    else:
        import psutil

        limits = [int(psutil.virtual_memory().total)]
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limit for limit in limits if limit > 0)


def core_wait_s() -> float:
    """How long this thread has been ready to run, with no core free; 0 where that is not known.

    That includes a core's share of the time that a hypervisor gave to other machines.
    """
    try:
        with open("/proc/thread-self/schedstat", "rb") as own, open("/proc/stat", "rb") as shared:
            stolen_s = int(shared.readline().split()[8]) / os.sysconf("SC_CLK_TCK")
            return int(own.read().split()[1]) / 1e9 + stolen_s / (os.cpu_count() or 1)
    except (OSError, IndexError):
        return 0.0


class IdleWatch:
    """Tells whether a number of this machine's cores are all in use."""

    def __init__(self, own_cores: int) -> None:
        self._other_cores = (os.cpu_count() or 1) - own_cores
        self._seen = self._look()

    def have_idled(self) -> bool:
        """Since the last answer. The system counts idle time in steps, so that takes a while."""
        if time.monotonic() - self._seen[0] < _LEAST_WATCH_S:
            return False
        (then_s, before_s), self._seen = self._seen, self._look()
        now_s, idle_s = self._seen
        return (idle_s - before_s) / (now_s - then_s) > self._other_cores + _MOSTLY

    @staticmethod
    def _look() -> tuple[float, float]:
        import psutil

        return time.monotonic(), psutil.cpu_times().idle


@cache
def _cpu_quota() -> float:
    quotas = [math.inf]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                words = " ".join((group / name).read_text() for name in names).split()
                quota_us, period_us = map(int, words)
                quotas.append(quota_us / period_us)
    return min(quota for quota in quotas if quota > 0)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups, of either version, and those above them, which bind too."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CONTROL_GROUPS / controllers / each for each in (own, *own.parents))
