"""One job's blocks and results on emulated links: what the agents do on real ones.

The simulator uses it on its virtual clock. The driver uses it on the wall clock when link models
are injected, and then holds back each real task and result until its emulated one has arrived.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from skydot.cluster.internal import LONG_STALL_S, EmulatedLinks, stall_s

from .copy_routes import MixOnHost, SendBlock
from .messages import BlocksArrived, Event, LinkStalled, Move, Work
from .simulator import SimulatedJob, Simulator
from .sizes import TaskSizes

Action = Callable[[], SimulatedJob | None]
_BlockAt = tuple[str, int, int]  # A host, a side and a block.


@dataclass(slots=True)
class _Wait:
    action: Action
    missing: int
    not_before_s: float


class EmulatedTransfers:
    """Times are on the simulator's clock, which is ``offset_s`` behind that of the links."""

    def __init__(
        self,
        links: EmulatedLinks,
        sizes: TaskSizes,
        simulator: Simulator,
        notify: Callable[[Event], SimulatedJob | None],
        offset_s: float = 0.0,
    ) -> None:
        self._links, self._sizes, self._simulator = links, sizes, simulator
        self._notify, self._offset_s, self._closed = notify, offset_s, False
        self._arrived: dict[_BlockAt, bool] = {}  # It has all blocks that were ordered.
        self._waits: defaultdict[_BlockAt, list[_Wait]] = defaultdict(list)
        self._stalled_since_s: dict[str, float] = {}
        for host in links.stations_that_stall():
            self._watch(host)

    def move(self, move: Move, from_s: float) -> None:
        side, host, source = move.side, move.host, move.source
        for block in move.blocks:
            self._bring((host, side, block), source, from_s)

        def tell() -> SimulatedJob | None:
            return self._notify(
                BlocksArrived(side, move.blocks, host, self._links.measured([host]))
            )

        def report() -> None:
            self._at(self._reaches_s(host, self._simulator.now_s), tell)

        self._when_there([(host, side, block) for block in move.blocks], from_s, report)

    def fetch(
        self,
        host: str,
        work: Work,
        from_s: float,
        start: Action,
        route: Sequence[SendBlock | MixOnHost] = (),
    ) -> float:
        """Call ``start`` when a task and its blocks are at the host.

        Blocks that were not ordered yet take the ``route``, or else come from the master. Gives
        when the master has sent all of its part.
        """
        blocks = [(host, side, each) for side in (0, 1) for each in self._sizes.blocks(work, side)]
        left_s = from_s
        for step in route:
            block = host, step.side, step.block
            if isinstance(step, SendBlock):
                left_s = max(left_s, self._bring(block, step.source, from_s))
                if step.source:
                    self._replace_if_late(block, step.source, from_s + step.patience_s)
            else:
                self._arrived[block] = False
                parts = [(host, step.side, plain) for plain in step.weights]
                self._when_there(parts, from_s, partial(self._store, block))
        for block in blocks:
            if block not in self._arrived:
                left_s = self._bring(block, None, from_s)
        self._when_there(blocks, self._reaches_s(host, from_s), start)
        return left_s

    def send_result(self, host: str, size_bytes: int, on_arrival: Action) -> None:
        self._transfer(host, None, size_bytes, self._simulator.now_s, on_arrival)

    def close(self) -> None:
        self._closed = True
        self._waits.clear()
        self._links.release(self)

    def _watch(self, host: str) -> None:
        """Report a stall that is long enough to be noticed, and look again when one may begin."""
        now_s, links = self._simulator.now_s, self._links
        resumes_s, next_s = (
            s - self._offset_s for s in links.stall_at(host, now_s + self._offset_s)
        )

        def tell(stalled: bool) -> SimulatedJob | None:
            self._stalled_since_s[host] = now_s if stalled else math.inf
            return self._notify(LinkStalled(host, stalled))

        if (noticed_s := now_s + stall_s(2 * links.delay_s(None, host))) < resumes_s:
            self._at(noticed_s, partial(tell, True))
            self._at(resumes_s, partial(tell, False))
        self._at(next_s, partial(self._watch, host))

    def _replace_if_late(self, block: _BlockAt, source: str, late_s: float) -> None:
        """As the cluster's `Forwarding` does on real links."""
        now_s = self._simulator.now_s
        if self._arrived[block]:
            return
        if now_s >= min(late_s, self._stalled_since_s.get(source, math.inf) + LONG_STALL_S):
            self._send(None, block, now_s)
        else:
            again = partial(self._replace_if_late, block, source, late_s)
            self._at(min(late_s, now_s + LONG_STALL_S), again)

    def _reaches_s(self, host: str, sent_s: float) -> float:
        return self._links.message_arrives_s(host, sent_s + self._offset_s) - self._offset_s

    def _bring(self, block: _BlockAt, source: str | None, from_s: float) -> float:
        """Gives when the master is done with it."""
        self._arrived.setdefault(block, False)
        if source is None or (held := (source, block[1], block[2])) not in self._arrived:
            return self._send(None, block, from_s)
        forward = partial(self._forward, source, block)
        self._when_there([held], self._reaches_s(source, from_s), forward)
        return from_s

    def _forward(self, source: str, block: _BlockAt) -> None:
        self._send(source, block, self._simulator.now_s)

    def _send(self, source: str | None, block: _BlockAt, from_s: float) -> float:
        size_bytes, store = self._sizes.block_bytes[block[1]], partial(self._store, block)
        return self._transfer(source, block[0], size_bytes, from_s, store)

    def _transfer(
        self, source: str | None, target: str | None, size_bytes: int, from_s: float, then: Action
    ) -> float:
        links, offset_s = self._links, self._offset_s
        sent = links.send(self, source, size_bytes, from_s + offset_s)

        def leave() -> None:
            arrives_s = links.receive(self, source, target, size_bytes, sent)
            self._at(arrives_s - offset_s, partial(arrive, arrives_s))

        def arrive(arrives_s: float) -> SimulatedJob | None:
            links.record(source, target, size_bytes, from_s + offset_s, arrives_s)
            return then()

        self._at(sent.start_s - offset_s, leave)
        return sent.end_s - offset_s

    def _store(self, block: _BlockAt) -> None:
        self._arrived[block] = True
        for wait in self._waits.pop(block, ()):
            wait.missing -= 1
            if not wait.missing:
                self._at(wait.not_before_s, wait.action)

    def _when_there(self, blocks: Sequence[_BlockAt], not_before_s: float, action: Action) -> None:
        missing = [block for block in blocks if not self._arrived[block]]
        wait = _Wait(action, len(missing), not_before_s)
        for block in missing:
            self._waits[block].append(wait)
        if not missing:
            self._at(not_before_s, action)

    def _at(self, at_s: float, action: Action) -> None:
        if at_s < math.inf:
            self._simulator.at(max(at_s, self._simulator.now_s), self._unless_closed, action)

    def _unless_closed(self, action: Action) -> SimulatedJob | None:
        return None if self._closed else action()
