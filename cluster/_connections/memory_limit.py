"""Keeping the shared memory of a host within one limit, whichever master uses it."""

import math
import threading
import time
import weakref
from typing import Protocol

HOST_FULL = "HostOutOfMemory"  # The error of a task that a host had no room for.


class NoRoom(MemoryError):
    """A host's memory limit would be exceeded."""


class _CountedMemory(Protocol):
    def size_bytes(self, only_used: bool = False) -> int: ...

    def free_idle(self) -> None: ...


class MemoryLimit:
    """``refused_at`` is when it last raised `NoRoom`, on the clock of ``time.monotonic``."""

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes, self.refused_at = most_bytes, -math.inf
        self._arenas: weakref.WeakSet[_CountedMemory] = weakref.WeakSet()
        self._lock = threading.Lock()

    def add(self, arena: _CountedMemory) -> None:
        with self._lock:
            self._arenas.add(arena)

    def used_bytes(self) -> int:
        return sum(each.size_bytes(only_used=True) for each in self._all())

    def check(self, more_bytes: int = 0) -> None:
        """Raises `NoRoom` unless that much more fits, if need be after idle memory is freed."""
        room_bytes = self.most_bytes - more_bytes
        # The sizes are an upper bound, and take no system calls.
        if (
            sum(e.size_bytes() for e in self._all()) <= room_bytes
            or self.used_bytes() <= room_bytes
        ):
            return
        for arena in self._all():
            arena.free_idle()
        if self.used_bytes() > room_bytes:
            self.refused_at = time.monotonic()
            raise NoRoom

    def _all(self) -> list[_CountedMemory]:
        with self._lock:
            return list(self._arenas)
