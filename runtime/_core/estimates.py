"""What has been measured of a cluster's servers, kept from job to job.

Nobody tells the master how fast its servers are, and their speeds change. So every reply is a
measurement, even the reply to a cancelled task. It gives the server's rate of computing, and the
latency of the call, which is the time that neither computing nor moving data explains. Recent
measurements count for more than old ones. A server that has not been measured is assumed to be
like the median of the others.

Strategies never read these estimates directly. They get a copy inside events, so that a job's
events are all that is needed to replay it.
"""

import math
import statistics
import threading
from collections import defaultdict
from dataclasses import dataclass

from skydot.cluster.internal import UNLIMITED_BYTES_PER_S, HostLink, Network, ServerInfo, Timing

from .messages import MASTER, Estimate, Event, NetworkMeasured, ServerJoined
from .strategy import Strategy, TaskState

_FIRST_LATENCY_S, _FIRST_JITTER_S = 0.003, 0.05
_DECAY_S = 0.5  # An old measurement fades as this much newer work is measured.
_SURPRISE = 2.5  # A rate that is off by this factor has changed, so the old one is dropped faster.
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


class _HostEstimate:
    def __init__(self) -> None:
        self.link, self.used_s = HostLink(), _LONG_AGO_S


class _ServerEstimate:
    def __init__(self) -> None:
        self.rate, self.host = _FadingRate(), _HostEstimate()
        self.cpu_share = _FadingRate()  # Its CPU time for each second in which it had a core.
        self.share_of_cores = 0.0
        self.latency_s: float | None = None
        self.jitter_s = self.loss = 0.0
        self.used_s = self.heard_s = _LONG_AGO_S
        self.trusted_s = _LONG_AGO_S  # The end of the last job in which it answered and kept up.
        self.doubted = False  # It was late, and has not been heard from since.


@dataclass(slots=True)
class SentTask:
    """What was asked of a server, and when."""

    server: str
    sent_s: float
    operations: float
    result_bytes: int


class ClusterEstimates:
    """Times are on any one clock. Replies are recorded from any thread.

    Attributes:
        steady: Whether the last job had no setback.
    """

    def __init__(self, core_rate: float, master_rate: float) -> None:
        self._servers: defaultdict[str, _ServerEstimate] = defaultdict(_ServerEstimate)
        self._hosts: defaultdict[str, _HostEstimate] = defaultdict(_HostEstimate)
        self._usual = Estimate(core_rate, _FIRST_LATENCY_S, _FIRST_JITTER_S, 0)
        self._master_rate, self._usual_cpu_share = master_rate, 1.0
        self.steady = False
        self._lock = threading.Lock()

    def introduce(self, servers: list[ServerInfo], network: Network, now_s: float) -> list[Event]:
        """The events that tell a strategy of these servers, and of their hosts' links."""
        events: list[Event] = []
        with self._lock:
            self._update_usual()
            for each in servers:
                server = self._servers[each.name]
                server.host, server.share_of_cores = self._hosts[each.host], each.share_of_cores
                server.host.link = network.link(each.host)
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
                        measured_ago_s=now_s - max(server.heard_s, server.trusted_s),
                        unused_s=now_s - server.used_s,
                        link_unused_s=now_s - server.host.used_s,
                    )
                )
            return [NetworkMeasured(network), *events]

    def estimate(self, server: str) -> Estimate:
        with self._lock:
            if server == MASTER:
                rate = self._servers[MASTER].rate.per_s(self._master_rate)
                return Estimate(rate, 0, 0, UNLIMITED_BYTES_PER_S)
            return self._estimate(self._servers[server])

    def record_sent(self, task: SentTask) -> SentTask:
        with self._lock:
            server = self._servers[task.server]
            server.used_s = server.host.used_s = task.sent_s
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
            # A server that finished its share early was not measured less recently for that.
            heard = [each for each in self._servers.values() if each.heard_s > began_s]
            ended_s = max((each.heard_s for each in heard), default=began_s)
            for server in heard:
                server.trusted_s = server.trusted_s if server.doubted else ended_s

    def observe(self, task: SentTask, timing: Timing, delivered: bool, now_s: float) -> None:
        """Take in a server's reply. One that was not ``delivered`` was cancelled first."""
        with self._lock:
            server = self._servers[task.server]
            server.heard_s, server.doubted, link = now_s, False, server.host.link
            if timing.done and timing.busy_s:
                unseen_s = max(0.0, now_s - task.sent_s - timing.stay_s)
                server.rate.add(timing.done * task.operations, timing.busy_s, unseen_s)
            if timing.cpu_s > 0 and timing.awake_s > 0:
                server.cpu_share.add(timing.cpu_s, timing.awake_s)
            if timing.done == 1:
                away_s = now_s - task.sent_s - timing.stay_s
                latency_s = away_s - delivered * task.result_bytes / link.uplink_bytes_per_s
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
            max(timed.latency_s or 0.0, server.host.link.round_trip_s),
            timed.jitter_s,
            min(server.host.link.downlink_bytes_per_s, UNLIMITED_BYTES_PER_S),
            server.loss,
            server.share_of_cores * min(1.0, server.cpu_share.per_s(self._usual_cpu_share)),
        )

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
