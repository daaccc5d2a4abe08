"""Memory that an agent, or the master, shares with the servers of its machine, and reuses.

Reuse saves the page faults on fresh buffers. The memory is anonymous, so it goes when its owner
does.
"""

import contextlib
import math
import mmap
import os
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, Any, BinaryIO, NamedTuple

import msgspec
import numpy as np

from skydot._base.arrays import Array
from skydot._base.host import memory_bytes

from .memory_limit import MemoryLimit

_MOST_IDLE_SEGMENTS = 64
_MOST_IDLE_BYTES = 1 << 30
_LEAST_SHARED_BYTES = 1 << 16  # A smaller array is quicker to copy into a message.
_Length = Annotated[int, msgspec.Meta(ge=0)]


class Layout(NamedTuple):
    shape: tuple[_Length, _Length]
    dtype: np.dtype[Any]
    by_columns: bool = False

    @property
    def size_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def over(self, memory: Any) -> Array:
        return np.ndarray(self.shape, self.dtype, memory, order="F" if self.by_columns else "C")

    def empty(self) -> Array:
        return self.over(np.empty(self.size_bytes, np.uint8))

    def zeros(self) -> Array:
        """For memory that a master could read unwritten, and that may have held another's data."""
        return self.over(np.zeros(self.size_bytes, np.uint8))


class SharingDenied(OSError):
    """The master is another user's process, or has changed its user."""


class Handle(NamedTuple):
    """How a server finds shared memory."""

    path: str
    inode: tuple[int, int]

    def open(self, layout: Layout, to_write: bool = False) -> Array:
        return layout.over(self.map(to_write))

    def map(self, to_write: bool = False) -> mmap.mmap:
        try:
            return _mapping(self.path, self.inode, to_write)
        except PermissionError as error:
            raise SharingDenied(str(error)) from None


@lru_cache(maxsize=2 * _MOST_IDLE_SEGMENTS)
def _mapping(path: str, inode: tuple[int, int], to_write: bool) -> mmap.mmap:
    """Map another process's memory, which is opened through one of its file descriptors.

    By the time that a late server looks, that descriptor may have been reused for one of the user's
    files. So the inode is checked first.
    """
    found = os.open(path, os.O_PATH)
    try:
        if _inode(found) != inode:
            raise FileNotFoundError(f"{path} is not Skydot's shared memory")
        with open(f"/proc/self/fd/{found}", "r+b", buffering=0) as file:
            # Writing would fault for every page, where reading maps many at a time.
            return mmap.mmap(file.fileno(), 0, mmap.MAP_SHARED | mmap.MAP_POPULATE * to_write)
    finally:
        os.close(found)


def _inode(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


class _MemoryFile:
    """Freed when nothing refers to it, so a call that may still read it holds on to it."""

    def __init__(self, size_bytes: int, at_once: bool) -> None:
        self.file = open(os.memfd_create("skydot"), "r+b", buffering=0)  # noqa: SIM115
        weakref.finalize(self, _free, self.file, os.getpid()).atexit = False
        os.fchmod(self.file.fileno(), 0o600)  # It begins open to all, whatever the umask.
        self.file.truncate(size_bytes)
        flags = mmap.MAP_SHARED | mmap.MAP_POPULATE * at_once
        self.memory = mmap.mmap(self.file.fileno(), size_bytes, flags)
        path = f"/proc/{os.getpid()}/fd/{self.file.fileno()}"
        self.handle = Handle(path, _inode(self.file.fileno()))
        self.size_bytes, self.reusable = size_bytes, True
        self.claimed_bytes = 0  # Those that its present user has written, or is about to.

    def used_bytes(self) -> int:
        """A page takes memory only once it has been touched."""
        return max(self.claimed_bytes, 512 * os.fstat(self.file.fileno()).st_blocks)


def _free(file: BinaryIO, owner: int) -> None:
    if owner == os.getpid():  # A forked child must leave its parent's memory alone.
        file.truncate(0)  # Now, though servers still have it mapped.
    file.close()


class Lease(NamedTuple):
    """An array, whose memory goes back to its arena when it and every view of it are gone."""

    array: Array
    segment: _MemoryFile | None = None

    @property
    def handle(self) -> Handle | None:
        return self.segment.handle if self.segment else None

    def kept_mapped(self) -> "Lease":
        """A lease that lets the memory be reused, but not be freed under a server that reads it."""
        return self._replace(array=np.empty(0))

    def never_reuse(self) -> None:
        """For when a server that may still be using it is out of reach."""
        if self.segment:
            self.segment.reusable = False


class Arena:
    """Lends out shared memory, and keeps some of what comes back for reuse.

    With a ``limit``, `claim` and roomy leases raise `NoRoom` where they would exceed it.
    """

    def __init__(self, limit: MemoryLimit | None = None) -> None:
        # No lock: segments come back from the garbage collector, on any thread and at any time.
        self._idle: deque[_MemoryFile] = deque()
        self._most_idle_bytes = min(
            _MOST_IDLE_BYTES, (limit.most_bytes if limit else memory_bytes()) // 16
        )
        self._segments: weakref.WeakSet[_MemoryFile] = weakref.WeakSet()
        self._counting = threading.Lock()
        self._budgets: list[int] = []
        self._limit = limit
        if limit:
            limit.add(self)

    @contextlib.contextmanager
    def at_most(self, size_bytes: int) -> Iterator[None]:
        """Within this block, idle memory is freed to keep all shared memory below that size."""
        self._budgets.append(size_bytes)
        try:
            self._make_room(0)
            yield
        finally:
            self._budgets.remove(size_bytes)

    def lease(self, layout: Layout, roomy: bool = False) -> Lease:
        """Memory for an array. It is not shared if it is small, or if the system cannot share.

        ``roomy`` rounds the size up further, so that the memory is reused more often. It is for
        the results of tiles, whose sizes keep changing, since new pages cost their server time.
        """
        if layout.size_bytes < _LEAST_SHARED_BYTES:
            return Lease(layout.zeros())
        # Sizes are rounded up, so that arrays of similar sizes can reuse the same memory.
        step = 1 << max(12, layout.size_bytes.bit_length() - (2 if roomy else 4))
        size_bytes = -(-layout.size_bytes // step) * step
        for segment in reversed(self._idle.copy()):
            if segment.size_bytes == size_bytes and self._remove(segment):
                return self._lend(segment, layout)
        self._make_room(size_bytes)
        if self._limit and roomy:
            self._limit.check(size_bytes)
        try:
            segment = _MemoryFile(size_bytes, at_once=roomy)
        except (AttributeError, OSError):
            return Lease(layout.zeros())
        with self._counting:
            self._segments.add(segment)
        return self._lend(segment, layout)

    def claim(self, lease: Lease, size_bytes: int) -> None:
        """That much more of the lease is about to be written."""
        if self._limit and (segment := lease.segment):
            segment.claimed_bytes = min(segment.size_bytes, segment.claimed_bytes + size_bytes)
            self._limit.check()

    def size_bytes(self, only_used: bool = False) -> int:
        with self._counting:
            segments = list(self._segments)
        return sum(each.used_bytes() if only_used else each.size_bytes for each in segments)

    def free_idle(self) -> None:
        self._trim(0)

    def sample(self) -> Lease:
        """A little shared memory, with which a server can try whether it can open any."""
        return self.lease(Layout((1, _LEAST_SHARED_BYTES), np.dtype(np.uint8)))

    def close(self) -> None:
        self._most_idle_bytes = 0
        self._trim(0)

    def _lend(self, segment: _MemoryFile, layout: Layout) -> Lease:
        whole = np.frombuffer(segment.memory, np.uint8)
        weakref.finalize(whole, self._take_back, segment).atexit = False
        return Lease(layout.over(whole), segment)

    def _take_back(self, segment: _MemoryFile) -> None:
        segment.claimed_bytes = 0
        if segment.reusable:
            self._idle.append(segment)
            self._trim(self._most_idle_bytes)

    def _make_room(self, wanted_bytes: int) -> None:
        if budgets := self._budgets.copy():
            used_bytes = self.size_bytes() - sum(each.size_bytes for each in self._idle.copy())
            self._trim(max(0, sum(budgets) - used_bytes - wanted_bytes))

    def _trim(self, most_bytes: int) -> None:
        idle = self._idle.copy()
        size_bytes = sum(each.size_bytes for each in idle)
        while idle and (len(idle) > _MOST_IDLE_SEGMENTS or size_bytes > most_bytes):
            size_bytes -= (oldest := idle.popleft()).size_bytes
            self._remove(oldest)

    def _remove(self, segment: _MemoryFile) -> bool:
        try:
            self._idle.remove(segment)
        except ValueError:
            return False
        return True
