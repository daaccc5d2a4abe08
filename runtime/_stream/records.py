"""What a cluster's servers and links have shown of themselves, kept from job to job."""

import math
import statistics
import threading
from collections import defaultdict, deque
from dataclasses import dataclass

from skydot.cluster.internal import Available, Timing

from .ledger import Ledger
from .messages import MASTER, Estimate, Joined
from .tickets import State

_FREE_LINK_BYTES_S = 1e15
_UNTRIED_LINK_BYTES_S = 4e6  # Low, since what has been sent cannot be taken back.
_FIRST_LATENCY_S, _FIRST_JITTER_S = 0.003, 0.05
_MEMORY_S = 0.5  # Of measured time, over which the old fades.
_SURPRISE = 2.5
_FETCHES_KEPT, _LINK_MEMORY_S, _NOTICEABLE_WAIT_S = 64, 5.0, 0.05
_NEVER_S = 1e9


@dataclass(slots=True)
class _Rate:
    """A ratio of fading sums, so that a long measurement counts for more than a short one."""

    amount: float = 0.0
    seconds: float = 0.0

    def add(self, amount: float, seconds: float, unseen_s: float = 0.0) -> None:
        """A server that runs in bursts can do small work at full speed, after waiting unseen."""
        kept = 0.9 * math.exp(-seconds / _MEMORY_S)
        if self.amount:
            expected_s = amount * self.seconds / self.amount
            slower = seconds > max(_SURPRISE * expected_s, _MEMORY_S / 5)
            if slower or expected_s > max(_SURPRISE * (seconds + unseen_s), _MEMORY_S / 5):
                kept = min(kept, seconds / self.seconds / 2)
        self.amount, self.seconds = kept * self.amount + amount, kept * self.seconds + seconds

    def per_s(self, otherwise: float) -> float:
        return self.amount / self.seconds if self.amount else otherwise


class _Link:
    """Servers on one link fetch at the same time, and wait for each other's bands. So its rate
    is the bytes of its last fetches, over the time in which any of them was under way."""

    def __init__(self) -> None:
        self.assumed_bytes_s, self.used_s = _FREE_LINK_BYTES_S, -_NEVER_S
        self._fetches: deque[tuple[float, float, float]] = deque(maxlen=_FETCHES_KEPT)
        self._bytes_s = 0.0

    @property
    def bytes_s(self) -> float:
        return self._bytes_s or self.assumed_bytes_s

    def observe(self, from_s: float, until_s: float, size_bytes: float) -> None:
        fetches = self._fetches
        if not size_bytes and until_s - from_s < _NOTICEABLE_WAIT_S:
            return
        while size_bytes and fetches and fetches[0][1] < from_s - _LINK_MEMORY_S:
            fetches.popleft()
        fetches.append((from_s, until_s, size_bytes))
        busy_s, busy_until_s = 0.0, -math.inf
        for start_s, end_s, _ in sorted(fetches):
            busy_s += max(0.0, end_s - max(start_s, busy_until_s))
            busy_until_s = max(busy_until_s, end_s)
        self._bytes_s = sum(each[2] for each in fetches) / max(1e-4, busy_s) or self._bytes_s


class _Server:
    def __init__(self) -> None:
        self.rate, self.link = _Rate(), _Link()
        self.duty = _Rate()  # Below 1, something other than a want of cores holds it back.
        self.share_of_cores = 0.0
        self.latency_s: float | None = None
        self.jitter_s = self.loss = 0.0
        self.used_s = self.heard_s = -_NEVER_S
        self.doubted = False


@dataclass(frozen=True, slots=True)
class Errand:
    """What was asked of a server, and when."""

    server: str
    sent_s: float
    work: float
    new_bytes: int
    result_bytes: int


class Records:
    """Times are on any one clock. Replies are recorded from any thread."""

    def __init__(self, core_rate: float, master_rate: float) -> None:
        self._servers: defaultdict[str, _Server] = defaultdict(_Server)
        self._links: defaultdict[str, _Link] = defaultdict(_Link)
        self._usual = Estimate(core_rate, _FIRST_LATENCY_S, _FIRST_JITTER_S, 0)
        self._master_rate, self._usual_duty = master_rate, 1.0
        self.steady = False
        self._lock = threading.Lock()

    def joined(self, servers: list[Available], now_s: float) -> list[Joined]:
        events = []
        with self._lock:
            self._learn_the_usual()
            for each in servers:
                server = self._servers[each.name]
                server.link, server.share_of_cores = self._links[each.link], each.share_of_cores
                if not each.beside_master:
                    server.link.assumed_bytes_s = _UNTRIED_LINK_BYTES_S
                estimate = self._estimate(server)
                events.append(
                    Joined(
                        each.name,
                        each.link,
                        each.machine,
                        each.beside_master,
                        estimate,
                        each.calls * min(estimate.latency_s, _FIRST_LATENCY_S),
                        server.doubted,
                        now_s - server.heard_s,
                        now_s - server.used_s,
                        now_s - server.link.used_s,
                    )
                )
        return events

    def estimate(self, server: str) -> Estimate:
        with self._lock:
            if server == MASTER:
                rate = self._servers[MASTER].rate.per_s(self._master_rate)
                return Estimate(rate, 0, 0, _FREE_LINK_BYTES_S)
            return self._estimate(self._servers[server])

    def sent(self, errand: Errand) -> None:
        with self._lock:
            server = self._servers[errand.server]
            server.used_s = server.link.used_s = errand.sent_s

    def conclude(self, board: Ledger, began_s: float) -> None:
        """Doubt the servers that were late, unless they have been heard from since."""
        with self._lock:
            self.steady = board.steady
            for ticket in board.tickets:
                if ticket.was_late and ticket.state in (State.LATE, State.CANCELLED):
                    server = self._servers[ticket.server]
                    server.doubted = server.heard_s < began_s + ticket.sent_s

    def observe(self, errand: Errand, timing: Timing, delivered: bool, now_s: float) -> None:
        """Cancelled work tells of its server too."""
        with self._lock:
            server = self._servers[errand.server]
            server.heard_s, server.doubted, link = now_s, False, server.link
            if timing.done and timing.busy_s:
                unseen_s = max(0.0, now_s - errand.sent_s - timing.stay_s)
                server.rate.add(timing.done * errand.work, timing.busy_s, unseen_s)
            if timing.cpu_s > 0 and timing.awake_s > 0:
                server.duty.add(timing.cpu_s, timing.awake_s)
            if timing.fetched:
                fetched_bytes = timing.fetched * errand.new_bytes
                link.observe(timing.fetch_from, timing.fetch_until, fetched_bytes)
            if timing.done == 1:
                away_s = now_s - errand.sent_s - timing.stay_s
                latency_s = away_s - delivered * errand.result_bytes / link.bytes_s
                self._observe_latency(server, max(away_s / 4, latency_s), delivered)

    def observe_master(self, work: float, compute_s: float) -> None:
        with self._lock:
            self._servers[MASTER].rate.add(work, max(1e-9, compute_s))

    def _observe_latency(self, server: _Server, latency_s: float, delivered: bool) -> None:
        usual = self._estimate(server)
        overdue = latency_s > 2 * usual.latency_s + 2 * usual.jitter_s
        if delivered or overdue:  # A result that was cancelled early shows nothing.
            server.loss += 0.1 * ((not delivered) - server.loss)
        if delivered and server.latency_s is None:
            server.latency_s, server.jitter_s = latency_s, latency_s / 2
        elif delivered:
            server.jitter_s += 0.25 * (abs(latency_s - usual.latency_s) - usual.jitter_s)
            server.latency_s = usual.latency_s + 0.2 * (latency_s - usual.latency_s)

    def _estimate(self, server: _Server) -> Estimate:
        timed = self._usual if server.latency_s is None else server
        return Estimate(
            server.rate.per_s(self._usual.rate),
            timed.latency_s or 0.0,
            timed.jitter_s,
            server.link.bytes_s,
            server.loss,
            server.share_of_cores * min(1.0, server.duty.per_s(self._usual_duty)),
        )

    def _learn_the_usual(self) -> None:
        """A server that is new is taken to be like the others."""
        known = [each for each in self._servers.values() if each.latency_s is not None]
        if known:
            self._usual_duty = statistics.median(each.duty.per_s(1) for each in known)
            self._usual = Estimate(
                statistics.median(each.rate.per_s(self._usual.rate) for each in known),
                statistics.median(each.latency_s or 0.0 for each in known),
                statistics.median(each.jitter_s for each in known),
                0,
            )
