"""Blocks that one host was asked to pass on, for a job whose strategy does not watch them."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, NamedTuple

from skydot.cluster._network import LONG_STALL_S

from .payload import Payload

if TYPE_CHECKING:
    from skydot.cluster._hosts.host import Host


class _Attempt(NamedTuple):
    block: Payload
    source: Host
    target: Host
    late_at: float


class Forwarding:
    """Passing on is only an attempt. Call `replace_late` now and then."""

    def __init__(self) -> None:
        self._attempts: dict[object, _Attempt] = {}

    def start(self, block: Payload, source: Host, target: Host, patience_s: float) -> None:
        key = object()

        def on_arrival() -> None:
            self._attempts.pop(key, None)

        self._attempts[key] = _Attempt(block, source, target, time.monotonic() + patience_s)
        if not target.put(block.buffer, block.edges[0], block.edges[1], source, on_arrival):
            on_arrival()
        source.flush()

    def replace_late(self) -> None:
        """Send from the master what is overdue, and what a host can no longer pass on."""
        for key, (block, source, target, late_at) in self._attempts.copy().items():
            broken = not source.can_reach(target) or source.unanswered_s() > LONG_STALL_S
            if broken or time.monotonic() > late_at:
                self._attempts.pop(key, None)
                target.put(block.buffer, block.edges[0], block.edges[1])
                target.flush()
