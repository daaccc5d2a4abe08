"""What has been measured of a cluster's servers and links, old_weight from job to job.

Nobody tells the master how fast its servers are, and their speeds change. So every reply is a
measurement, even the reply to a cancelled task. It gives the server's rate of computing, the rate
of its host's link, and the latency of the call, which is the time that neither explains. Recent
measurements count for more than old ones. A server that has not been measured is assumed to be
like the median of the others.

Strategies never read these estimates directly. They get a copy inside events, so that a job's
events are all that is needed to replay it.
"""

import math
import statistics
import threading
from collections import defaultdict, deque
from dataclasses import dataclass

from skydot.cluster.internal import ServerInfo, Timing

from .messages import MASTER, Estimate, Event, NetworkMeasured, ServerJoined
from .network import HostLink, Network
from .strategy import Strategy, TaskState

_UNLIMITED_BYTES_PER_S = 1e15  # For a link that is only shared memory. A log cannot hold infinity.
_UNTRIED_LINK_BYTES_PER_S = 4e6  # Low, since what has been sent cannot be taken back.
_FIRST_LATENCY_S, _FIRST_JITTER_S = 0.003, 0.05
_DECAY_S = 0.5  # An old measurement fades as this much newer work is measured.
_SURPRISE = 2.5  # A rate that is off by this factor has changed, so the old one is dropped faster.
_FETCHES_KEPT, _LINK_MEMORY_S, _NOTICEABLE_WAIT_S = 64, 5.0, 0.05
_LONG_AGO_S = -1e9


@dataclass(slots=True)
class _FadingRate:
    """A ratio of fading sums, so that a long measurement counts for more than a short one."""

    amount: float = 0.0
    seconds: float = 0.0

    def add(self, amount: float, seconds: float, unseen_s: float = 0.0) -> None:
        """``unseen_s`` is time that the task took, but that its server did not measure.

        A server that runs in bursts can wait long and then do a small task at full speed. So a
        result counts as surprisingly fast only if it is so with that time included.
        """
        old_weight = 0.9 * math.exp(-seconds / _DECAY_S)
        if self.amount:
            expected_s = amount * self.seconds / self.amount
            slower = seconds > max(_SURPRISE * expected_s, _DECAY_S / 5)
            if slower or expected_s > max(_SURPRISE * (seconds + unseen_s), _DECAY_S / 5):
                # The old measurements then count for at most half as much time as this one.
                old_weight = min(old_weight, seconds / self.seconds / 2)
        self.amount, self.seconds = (
            old_weight * self.amount + amount,
            old_weight * self.seconds + seconds,
        )

    def per_s(self, otherwise: float) -> float:
        return self.amount / self.seconds if self.amount else otherwise


class _LinkEstimate:
    """The rate of a host's link.

    The host's servers fetch at the same time and wait for each other, so no single fetch shows it.
    It is the bytes of the last fetches, divided by the time in which any of them was under way.
    """

    def __init__(self) -> None:
        self.assumed_bytes_per_s, self.used_s = _UNLIMITED_BYTES_PER_S, _LONG_AGO_S
        self._fetches: deque[tuple[float, float, float]] = deque(maxlen=_FETCHES_KEPT)
        self._bytes_per_s = 0.0

    @property
    def bytes_per_s(self) -> float:
        return self._bytes_per_s or self.assumed_bytes_per_s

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
        self._bytes_per_s = (
            sum(each[2] for each in fetches) / max(1e-4, busy_s) or self._bytes_per_s
        )


class _ServerEstimate:
    def __init__(self) -> None:
        self.rate, self.link = _FadingRate(), _LinkEstimate()
        self.cpu_share = _FadingRate()  # Its CPU time for each second in which it had a core.
        self.share_of_cores = 0.0
        self.latency_s: float | None = None
        self.jitter_s = self.loss = 0.0
        self.used_s = self.heard_s = _LONG_AGO_S
        self.doubted = False  # It was late, and has not been heard from since.


@dataclass(slots=True)
class SentTask:
    """What was asked of a server, and when. ``new_bytes`` had yet to reach its host."""

    server: str
    sent_s: float
    operations: float
    new_bytes: int
    result_bytes: int


class ClusterEstimates:
    """Times are on any one clock. Replies are recorded from any thread.

    Attributes:
        steady: Whether the last job had no setback.
    """

    def __init__(self, core_rate: float, master_rate: float) -> None:
        self._servers: defaultdict[str, _ServerEstimate] = defaultdict(_ServerEstimate)
        self._links: defaultdict[str, _LinkEstimate] = defaultdict(_LinkEstimate)
        self._usual = Estimate(core_rate, _FIRST_LATENCY_S, _FIRST_JITTER_S, 0)
        self._master_rate, self._usual_cpu_share = master_rate, 1.0
        self.steady = False
        self._lock = threading.Lock()

    def introduce(self, servers: list[ServerInfo], now_s: float) -> list[Event]:
        """The events that tell a strategy of these servers."""
        events: list[Event] = []
        with self._lock:
            self._update_usual()
            for each in servers:
                server = self._servers[each.name]
                server.link, server.share_of_cores = self._links[each.host], each.share_of_cores
                if not each.beside_master:
                    server.link.assumed_bytes_per_s = _UNTRIED_LINK_BYTES_PER_S
                estimate = self._estimate(server)
                events.append(
                    ServerJoined(
                        each.name,
                        each.host,
                        each.machine,
                        each.beside_master,
                        estimate,
                        # Other jobs' tasks are mostly cancelled ones, which soon end.
                        busy_s=each.calls * min(estimate.latency_s, _FIRST_LATENCY_S),
                        doubted=server.doubted,
                        measured_ago_s=now_s - server.heard_s,
                        unused_s=now_s - server.used_s,
                        link_unused_s=now_s - server.link.used_s,
                    )
                )
            return [NetworkMeasured(self._network()), *events]

    def estimate(self, server: str) -> Estimate:
        with self._lock:
            if server == MASTER:
                rate = self._servers[MASTER].rate.per_s(self._master_rate)
                return Estimate(rate, 0, 0, _UNLIMITED_BYTES_PER_S)
            return self._estimate(self._servers[server])

    def record_sent(self, task: SentTask) -> SentTask:
        with self._lock:
            server = self._servers[task.server]
            server.used_s = server.link.used_s = task.sent_s
        return task

    def job_ended(self, strategy: Strategy, began_s: float) -> None:
        """Doubt the servers that were late, unless they have been heard from since."""
        unanswered = TaskState.LATE, TaskState.CANCELLED
        with self._lock:
            self.steady = len(strategy.rounds) == 1
            for task in strategy.tasks:
                if task.server and task.was_late and task.state in unanswered:
                    server = self._servers[task.server]
                    server.doubted = server.heard_s < began_s + task.sent_s

    def observe(self, task: SentTask, timing: Timing, delivered: bool, now_s: float) -> None:
        """Take in a server's reply. One that was not ``delivered`` was cancelled first."""
        with self._lock:
            server = self._servers[task.server]
            server.heard_s, server.doubted, link = now_s, False, server.link
            if timing.done and timing.busy_s:
                unseen_s = max(0.0, now_s - task.sent_s - timing.stay_s)
                server.rate.add(timing.done * task.operations, timing.busy_s, unseen_s)
            if timing.cpu_s > 0 and timing.awake_s > 0:
                server.cpu_share.add(timing.cpu_s, timing.awake_s)
            if timing.fetched:
                fetched_bytes = timing.fetched * task.new_bytes
                link.observe(timing.fetch_from, timing.fetch_until, fetched_bytes)
            if timing.done == 1:
                away_s = now_s - task.sent_s - timing.stay_s
                latency_s = away_s - delivered * task.result_bytes / link.bytes_per_s
                # The result's time on the link is a guess, so it may explain only 3/4 of the wait.
                self._observe_latency(server, max(away_s / 4, latency_s), delivered)

    def observe_master(self, operations: float, compute_s: float) -> None:
        with self._lock:
            self._servers[MASTER].rate.add(operations, max(1e-9, compute_s))

    def _observe_latency(self, server: _ServerEstimate, latency_s: float, delivered: bool) -> None:
        usual = self._estimate(server)
        overdue = latency_s > 2 * usual.latency_s + 2 * usual.jitter_s
        if delivered or overdue:  # A result that was cancelled early shows nothing.
            server.loss += 0.1 * ((not delivered) - server.loss)
        if delivered and server.latency_s is None:
            server.latency_s, server.jitter_s = latency_s, latency_s / 2
        elif delivered:
            server.jitter_s += 0.25 * (abs(latency_s - usual.latency_s) - usual.jitter_s)
            server.latency_s = usual.latency_s + 0.2 * (latency_s - usual.latency_s)

    def _estimate(self, server: _ServerEstimate) -> Estimate:
        timed = self._usual if server.latency_s is None else server
        return Estimate(
            server.rate.per_s(self._usual.rate),
            timed.latency_s or 0.0,
            timed.jitter_s,
            server.link.bytes_per_s,
            server.loss,
            server.share_of_cores * min(1.0, server.cpu_share.per_s(self._usual_cpu_share)),
        )

    def _network(self) -> Network:
        """Only the way from the master to each host is timed.

        So the way back is assumed to be as fast, and every limit is put down to the host's link.
        """
        round_trips_s: defaultdict[_LinkEstimate, list[float]] = defaultdict(list)
        for server in self._servers.values():
            round_trips_s[server.link].append(self._estimate(server).latency_s)
        hosts = {
            host: HostLink(
                link.bytes_per_s, link.bytes_per_s, min(round_trips_s[link], default=0.0)
            )
            for host, link in self._links.items()
        }
        return Network(hosts=hosts)

    def _update_usual(self) -> None:
        """A server that is new is taken to be like the others."""
        known = [each for each in self._servers.values() if each.latency_s is not None]
        if known:
            self._usual_cpu_share = statistics.median(each.cpu_share.per_s(1) for each in known)
            self._usual = Estimate(
                statistics.median(each.rate.per_s(self._usual.rate) for each in known),
                statistics.median(each.latency_s or 0.0 for each in known),
                statistics.median(each.jitter_s for each in known),
                0,
            )
