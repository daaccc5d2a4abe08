"""What has been measured of a cluster's servers, kept from job to job.

Nobody tells the master how fast its servers are, and their speeds change. So every reply is a
measurement, even the reply to a cancelled task. It gives the server's rate of computing, and the
latency of the call, which is the time that neither computing nor moving data explains. Recent
measurements count for more than old ones. A server that has not been measured is assumed to be
like the median of the others. The latest calls are also kept one by one, and the master measures
its own work too. Schedules are chosen from all of that (``_schedules/``).

Strategies never read these estimates directly. They get a copy inside events, so that a job's
events are all that is needed to replay it.
"""

import math
import statistics
import threading
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

from skydot.cluster.internal import (
    UNLIMITED_BYTES_PER_S,
    HostLink,
    Network,
    ServerInfo,
    ServerRow,
    Timing,
    is_measured,
)

from . import tuning
from .call_history import CallSample
from .messages import MASTER, NEVER_S, Estimate, Event, NetworkMeasured, ServerJoined
from .strategy import Strategy, TaskState

_LONG_AGO_S = -NEVER_S
_FIXED_BYTES = 2e6  # Any pass over an array takes as long as copying this much more.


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
        old_weight = 0.9 * math.exp(-seconds / tuning.RATE_MEMORY_S)
        if self.amount:
            expected_s = amount * self.seconds / self.amount
            slower = seconds > max(tuning.RATE_SURPRISE * expected_s, tuning.RATE_MEMORY_S / 5)
            if slower or expected_s > max(
                tuning.RATE_SURPRISE * (seconds + unseen_s), tuning.RATE_MEMORY_S / 5
            ):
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
        self.name, self.link, self.used_s = "", HostLink(), _LONG_AGO_S


class _ServerEstimate:
    def __init__(self) -> None:
        self.rate, self.host = _FadingRate(), _HostEstimate()
        self.own_rate = _FadingRate()  # Without its waits for the other servers of its machine.
        self.crowding = 1.0  # How many times over its machine's servers could fill the cores.
        self.calls, self.warm = 0, False
        self.cpu_share = _FadingRate()  # Its CPU time for each second in which it had a core.
        self.share_of_cores = 0.0
        self.latency_s: float | None = None
        self.jitter_s = self.loss = 0.0
        self.used_s = self.heard_s = _LONG_AGO_S
        self.doubted = False  # It was late, and has not been heard from since.


@dataclass(slots=True)
class SentTask:
    """What was asked of a server, and when."""

    server: str
    sent_s: float
    operations: float
    result_bytes: int
    input_bytes: int = 0  # Those that its host did not have.
    round: int = 1
    crosses_link: bool = True  # False if its time on an emulated link is not part of its call's.
    job: int = 0  # It is set by `ClusterEstimates.record_sent`.


class KnownServer(NamedTuple):
    """The first fields are as in `ServerJoined`, and ``load`` is as in `Estimate`."""

    name: str
    host: str
    machine: str
    beside_master: bool
    doubted: bool
    measured_ago_s: float
    rate: float  # When the other servers of its machine are idle.
    load: float
    calls: int  # That were measured.


class MasterCosts(NamedTuple):
    rate: float  # Of its computing.
    copy_bytes_per_s: float  # For reading operands, and writing them where servers can read them.
    finish_bytes_per_s: float  # For putting results into the product, and checking it.
    task_s: float

    def copy_s(self, size_bytes: float) -> float:
        return size_bytes / self.copy_bytes_per_s

    def finish_s(self, size_bytes: float) -> float:
        return (size_bytes + _FIXED_BYTES) / self.finish_bytes_per_s


class Knowledge(NamedTuple):
    """What is known of the servers that can take work now, of their links and of the master."""

    servers: list[KnownServer]
    network: Network
    master: MasterCosts


class ClusterEstimates:
    """Times are on any one clock. Replies are recorded from any thread.

    Attributes:
        steady: Whether the last job had no setback.
        jobs: How many have ended.
        master_alone_rate: The master's rate in a probe, or 0 before one. In a job it is slower,
            since it also sends and receives.
    """

    def __init__(self, core_rate: float, master_rate: float, task_s: float = tuning.TASK_S) -> None:
        self._servers: defaultdict[str, _ServerEstimate] = defaultdict(_ServerEstimate)
        self._hosts: defaultdict[str, _HostEstimate] = defaultdict(_HostEstimate)
        self._usual = Estimate(core_rate, tuning.FIRST_LATENCY_S, tuning.FIRST_JITTER_S, 0)
        self._master_rate, self._usual_cpu_share = master_rate, 1.0
        self._usual_own_rate, self._task_s = core_rate, task_s
        # Medians are taken of these, since a job that is the first to touch its memory is slow.
        self._copying = deque([tuning.FIRST_COPY_BYTES_PER_S], tuning.CORRECTING_JOBS)
        self._finishing = self._copying.copy()
        self._calls: deque[CallSample] = deque(maxlen=tuning.KEPT_CALLS)
        self.steady, self.jobs, self.master_alone_rate = False, 0, 0.0
        self._lock = threading.Lock()

    def introduce(self, servers: list[ServerInfo], network: Network, now_s: float) -> list[Event]:
        """The events that tell a strategy of these servers, and of their hosts' links."""
        events: list[Event] = []
        with self._lock:
            self._update(servers, network)
            for each in servers:
                server = self._servers[each.name]
                estimate = self._estimate(server)
                events.append(
                    ServerJoined(
                        each.name,
                        each.host,
                        each.machine,
                        each.beside_master,
                        estimate,
                        # Other jobs' tasks are mostly cancelled ones, which soon end.
                        busy_s=each.calls * min(estimate.latency_s, tuning.FIRST_LATENCY_S),
                        doubted=server.doubted,
                        measured_ago_s=now_s - server.heard_s,
                        unused_s=now_s - server.used_s,
                        link_unused_s=now_s - server.host.used_s,
                    )
                )
            return [NetworkMeasured(network), *events]

    def knowledge(self, servers: list[ServerInfo], network: Network, now_s: float) -> Knowledge:
        with self._lock:
            self._update(servers, network)
            known = [
                KnownServer(
                    each.name,
                    each.host,
                    each.machine,
                    each.beside_master,
                    own.doubted,
                    now_s - own.heard_s,
                    own.own_rate.per_s(self._usual_own_rate),
                    self._load(own),
                    own.calls,
                )
                for each in servers
                for own in [self._servers[each.name]]
            ]
        return Knowledge(known, network, self.master_costs())

    def server_row(self, blank: ServerRow, now_s: float) -> ServerRow:
        """Fill in what has been measured."""
        with self._lock:
            server = self._servers.get(blank.name)
            if not server or not server.own_rate.amount:
                return blank
            estimate = self._estimate(server)
            return blank._replace(
                state="late" if server.doubted and blank.state == "ready" else blank.state,
                tasks=server.calls,
                operations_per_s=server.own_rate.per_s(0),
                delay_s=estimate.latency_s,
                jitter_s=estimate.jitter_s,
                loss=estimate.loss,
                measured_ago_s=now_s - server.heard_s,
            )

    def master_costs(self) -> MasterCosts:
        rate = self.estimate(MASTER).rate
        with self._lock:
            passes = map(statistics.median_high, (self._copying, self._finishing))
            return MasterCosts(rate, next(passes), next(passes), self._task_s)

    def calls(self) -> list[CallSample]:
        with self._lock:
            return list(self._calls)

    def total_rate(self) -> float:
        with self._lock:
            servers = (each for name, each in self._servers.items() if name != MASTER)
            rates = (each.own_rate.per_s(self._usual_own_rate) for each in servers)
            return sum(rates, 1.0)

    def estimate(self, server: str) -> Estimate:
        with self._lock:
            if server == MASTER:
                rate = self._servers[MASTER].rate.per_s(self._master_rate)
                return Estimate(rate, 0, 0, UNLIMITED_BYTES_PER_S)
            return self._estimate(self._servers[server])

    def record_sent(self, task: SentTask) -> SentTask:
        with self._lock:
            task.job = self.jobs
            if task.server:  # Otherwise the cluster chooses it.
                server = self._servers[task.server]
                server.used_s = server.host.used_s = task.sent_s
        return task

    def job_ended(self, strategy: Strategy, began_s: float) -> None:
        """Doubt the servers that were late, unless they have been heard from since."""
        unanswered = TaskState.LATE, TaskState.CANCELLED
        with self._lock:
            self.steady, self.jobs = len(strategy.rounds) == 1, self.jobs + 1
            for task in strategy.tasks:
                if task.server and task.was_late and task.state in unanswered:
                    server = self._servers[task.server]
                    server.doubted = server.heard_s < began_s + task.sent_s

    def observe(self, task: SentTask, timing: Timing, delivered: bool, now_s: float) -> None:
        """Take in a server's reply. One that was not ``delivered`` was cancelled first."""
        with self._lock:
            server = self._servers[task.server]
            server.heard_s, server.doubted, link = now_s, False, server.host.link
            server.calls += 1
            away_s, delay_s, slowdown = now_s - task.sent_s - timing.stay_s, math.nan, math.nan
            if timing.done and timing.busy_s:
                slowdown = self._observe_rate(server, task.operations, timing, max(0.0, away_s))
            if timing.cpu_s > 0 and timing.awake_s > 0:
                server.cpu_share.add(timing.cpu_s, timing.awake_s)
            if timing.done == 1:
                result_s = task.crosses_link * task.result_bytes / link.uplink_bytes_per_s
                # The result's time on the link is a guess, so it may explain only 3/4 of the wait.
                self._observe_latency(
                    server, max(away_s / 4, away_s - delivered * result_s), delivered
                )
                if is_measured(link.uplink_bytes_per_s) or result_s < tuning.NOTICEABLE_S:
                    delay_s = max(0.0, away_s - result_s - task.crosses_link * link.round_trip_s)
            group = task.job, task.round, server.host.name, task.server.rpartition("/")[0]
            moved = task.input_bytes + task.result_bytes
            self._calls.append(
                CallSample(
                    self.jobs,
                    group,
                    task.server,
                    timing.busy_s,
                    moved,
                    delay_s,
                    delivered,
                    slowdown,
                )
            )

    def forget_delays_before(self, job: int) -> None:
        """They have changed. A server that seemed slow to answer might else never be used again."""
        with self._lock:
            for server in self._servers.values():
                server.latency_s, server.loss = None, 0.0
            for call in self._calls:
                if call.job >= job and not math.isnan(call.delay_s):
                    server = self._servers[call.server]
                    latency_s = call.delay_s + server.host.link.round_trip_s
                    self._observe_latency(server, latency_s, call.returned)

    def observe_master(self, operations: float, compute_s: float) -> None:
        with self._lock:
            self._servers[MASTER].rate.add(operations, max(1e-9, compute_s))

    def observe_passes(
        self, operand_bytes: int, encode_s: float, product_bytes: int, decode_s: float
    ) -> None:
        """The master's own time before and after a job."""
        with self._lock:
            self._copying.append((operand_bytes + _FIXED_BYTES) / max(1e-9, encode_s))
            self._finishing.append((product_bytes + _FIXED_BYTES) / max(1e-9, decode_s))

    def _observe_rate(
        self, server: _ServerEstimate, operations: float, timing: Timing, unseen_s: float
    ) -> float:
        """Gives the task's time as a multiple of what was expected, or NaN if nothing was."""
        operations *= timing.done
        # It waited that long for a core. Beyond what its neighbours explain, other programs had it.
        waited_s = max(0.0, timing.compute_s - timing.awake_s) * (timing.awake_s > 0)
        own_s = timing.busy_s - min(waited_s, timing.compute_s * (1 - 1 / server.crowding))
        if not server.warm and operations > server.own_rate.amount / 2 > 0:
            server.own_rate, server.warm = _FadingRate(), True  # Its first task touched new memory.
        server.warm |= server.own_rate.amount > 0
        slowdown = own_s * server.own_rate.per_s(math.nan) / operations
        server.rate.add(operations, timing.busy_s, unseen_s)
        server.own_rate.add(operations, own_s, unseen_s)
        return slowdown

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
            self._load(server),
        )

    def _load(self, server: _ServerEstimate) -> float:
        return server.share_of_cores * min(1.0, server.cpu_share.per_s(self._usual_cpu_share))

    def _update(self, servers: list[ServerInfo], network: Network) -> None:
        """Note where these servers are. One that is new is taken to be like the others."""
        crowding = defaultdict[str, float](float)
        for info in servers:
            crowding[info.machine] += info.share_of_cores
        for info in servers:
            server = self._servers[info.name]
            server.host, server.share_of_cores = self._hosts[info.host], info.share_of_cores
            server.host.name, server.host.link = info.host, network.link(info.host)
            server.crowding = max(1.0, crowding[info.machine])
        known = [each for each in self._servers.values() if each.latency_s is not None]
        if known:
            own_rates = (each.own_rate.per_s(self._usual_own_rate) for each in known)
            self._usual_own_rate = statistics.median(own_rates)
            self._usual_cpu_share = statistics.median(each.cpu_share.per_s(1) for each in known)
            self._usual = Estimate(
                statistics.median(each.rate.per_s(self._usual.rate) for each in known),
                statistics.median(each.latency_s or 0.0 for each in known),
                statistics.median(each.jitter_s for each in known),
                0,
            )
