"""Random trials of the time of one wave.

The master prepares and sends the tasks one after another, each to the server that would finish it
first. A task waits for its blocks to cross the links, for its server's earlier tasks and for a
core, and its result waits for the link back. Each trial then draws the servers' slowdowns and the
calls' delays, and the job ends with the result that makes enough.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skydot._base.arrays import Doubles
from skydot.runtime._core import tuning
from skydot.runtime._core.limits import Needs
from skydot.runtime._core.messages import Work
from skydot.runtime._core.sizes import TaskSizes

from .conditions import Conditions, with_recovery
from .schedule import JobTrials

_MOST_DRAWS = 1 << 17  # A limit on the effort. A wave of thousands of tasks gets fewer trials.


class WaveTimes:
    """Plans ``works`` in their order, so that trials can be made of any number of the first.

    With ``coded``, any ``needed`` results suffice. Otherwise ``works`` are that many tiles, over
    and over. ``allowed`` are the servers that each task may go to, and by default all.

    Attributes:
        servers: For each task, the index of its server.
        deadline_s: How long after the last send a lost result is noticed, if that is fixed.
    """

    deadline_s: float | None = None

    def __init__(
        self,
        conditions: Conditions,
        sizes: TaskSizes,
        works: Sequence[Work],
        needed: int,
        coded: bool,
        allowed: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self._conditions, self._needed, self._coded = conditions, needed, coded
        self._operations, self._result_bytes = (
            sizes.operations(works[0]),
            sizes.result_bytes(works[0]),
        )
        self.servers = self._choose_servers(works, sum(sizes.block_bytes), allowed)
        self._plan(sizes, works)
        self._compute_s = self._operations / conditions.rates[self.servers]
        self._machines = np.array(conditions.machines)[self.servers]
        self._beside_master = conditions.beside_master[self.servers]
        self._loads = conditions.loads[self.servers]
        trials = min(tuning.TRIALS, max(20, _MOST_DRAWS // len(works)))
        self._bases_s = conditions.delays_s(self.servers, trials)
        self._slowdowns = conditions.calls.slowdowns(len(conditions.names), trials)[:, self.servers]

    def least_s(self, tasks: int) -> float:
        """No trial with that many tasks, or more, is shorter."""
        return float(self._times[0, tasks - 1]) + self._finish_s(tasks)

    def times_s(self, tasks: int) -> Doubles:
        """The job's time in each trial, if it has only that many of the tasks."""
        known, law = self._conditions, self._conditions.calls.law
        sent_s, _, queued_s, computed_s, return_s, moved_bytes = self._times[:, :tasks]
        crowded_s, slower = self._crowded_s(tasks), self._slowdowns[:, :tasks] - 1
        wall_s = self._compute_s[:tasks] * (1 + (crowded_s - computed_s) / queued_s)
        delays_s = self._bases_s[:, :tasks] + law.explained_s(wall_s * (1 + slower), moved_bytes)
        slower_s = slower * (queued_s + crowded_s - computed_s)
        back_s = crowded_s + return_s + slower_s + np.maximum(0, delays_s)
        expected_s = float((crowded_s + return_s + law.s_per_byte * moved_bytes).max())
        notice_s = known.notice_s(expected_s) + tuning.SLACK * float(queued_s.max())
        notice_s = notice_s if self.deadline_s is None else sent_s[-1] + self.deadline_s
        enough_s = np.maximum(self._enough_s(back_s), sent_s[-1])
        return with_recovery(enough_s, notice_s) + self._finish_s(tasks)

    def trials(self, tasks: int) -> JobTrials:
        times_s, law = self.times_s(tasks), self._conditions.calls.law
        sent_s, arrives_s, queued_s, computed_s, return_s, moved_bytes = self._times[:, :tasks]
        first, waits_s = slice(self._needed), self._crowded_s(tasks) - computed_s
        links_s = float((arrives_s - sent_s + return_s + law.s_per_byte * moved_bytes)[first].max())
        servers_s, finish_s = float((queued_s + waits_s)[first].max()), self._finish_s(tasks)
        delays_s = float(np.median(times_s)) - sent_s[first][-1] - links_s - servers_s - finish_s
        # Computing that ends within a delay which it counts towards has cost no time.
        delays_s += servers_s * (law.overlaps and delays_s > tuning.NOTICEABLE_S)
        needs = Needs(servers_s, links_s, max(0.0, delays_s), sent_s[-1] + finish_s)
        return JobTrials(times_s, needs)

    def _crowded_s(self, tasks: int) -> Doubles:
        """When each is computed. Servers that share cores slow each other, until all are done."""
        sent_s, arrives_s, queued_s, computed_s, _, _ = self._times[:, :tasks]
        machines, loads = self._machines[:tasks], self._loads[:tasks]
        is_first = queued_s == self._compute_s[:tasks]  # On its server.
        if (crowding := np.bincount(machines, loads * is_first)[machines]).max() <= 1:
            return np.asarray(computed_s)
        done_s = arrives_s[0] + np.bincount(machines, loads * self._compute_s[:tasks])[machines]
        done_s += self._beside_master[:tasks] * loads * (sent_s[-1] - sent_s[0])
        crowded_s = np.minimum(computed_s + (crowding - 1) * queued_s, done_s)
        return np.asarray(np.maximum(computed_s, crowded_s))

    def _finish_s(self, tasks: int) -> float:
        master, size_bytes = self._conditions.master, self._needed * self._result_bytes
        decodes = self._coded and tasks > self._needed
        return master.finish_s(size_bytes) + decodes * master.copy_s(size_bytes)

    def _enough_s(self, back_s: Doubles) -> Doubles:
        if self._coded:
            return np.partition(back_s, self._needed - 1)[:, self._needed - 1]
        return np.asarray(back_s.reshape(len(back_s), -1, self._needed).min(axis=1).max(axis=1))

    def _choose_servers(
        self, works: Sequence[Work], input_bytes: int, allowed: Sequence[Sequence[int]] | None
    ) -> list[int]:
        known = self._conditions
        each_s = np.maximum(self._operations / known.rates, self._result_bytes / known.uplinks)
        first_s = (
            each_s + input_bytes / known.downlinks + known.round_trips_s + known.usual_delays_s
        )
        # Servers that are about as fast count as equal, and then their sites take turns.
        step_s = (tuning.ABOUT_AS_FAST - 1) * float(first_s.min())
        at_site, turns = defaultdict[int, int](int), list[tuple[float, int, int]]()
        for server in np.argsort(first_s, kind="stable").tolist():
            at_site[known.sites[server]] += 1
            steps = (first_s[server] - first_s.min()) // step_s
            turns.append((float(steps * step_s), at_site[known.sites[server]], server))
        heapq.heapify(turns)

        servers: list[int] = []
        for number in range(len(works)):
            earlier = () if self._coded else servers[number % self._needed :: self._needed]
            passed_over = [heapq.heappop(turns)]
            # A tile's copies go to different servers, as long as there are any.
            while turns and (
                passed_over[-1][2] in earlier
                or (allowed and passed_over[-1][2] not in allowed[number])
            ):
                passed_over.append(heapq.heappop(turns))
            done_s, turn, server = passed_over.pop(0 if passed_over[-1][2] in earlier else -1)
            servers.append(server)
            for each in (*passed_over, (done_s + float(each_s[server]), turn, server)):
                heapq.heappush(turns, each)
        return servers

    def _plan(self, sizes: TaskSizes, works: Sequence[Work]) -> None:
        """The times of each task, with no delays and no slowdowns."""
        known, master = self._conditions, self._conditions.master
        rates, downlinks, uplinks, round_trips_s = (
            each.tolist()
            for each in (known.rates, known.downlinks, known.uplinks, known.round_trips_s)
        )
        operand_bytes = sizes.operand_bytes
        sent_s = left_s = master.copy_s(operand_bytes) / 2  # It reads A and B before all else.
        made, held = set[tuple[int, int]](), set[tuple[int, int, int]]()
        received_s, returned_s, free_s, queued_s = (
            defaultdict[int, float](float) for _ in range(4)
        )
        rows = []
        for number, (work, server) in enumerate(zip(works, self.servers, strict=True)):
            host, new_bytes = known.hosts[server], 0
            if self._coded and number == self._needed:  # It reads them again for the mixtures.
                sent_s += master.copy_s(operand_bytes) / 2
            for side, size_bytes in enumerate(sizes.block_bytes):
                for block in sizes.blocks(work, side):
                    sent_s += ((side, block) not in made) * master.copy_s(size_bytes) / 2
                    new_bytes += ((host, side, block) not in held) * size_bytes
                    made.add((side, block))
                    held.add((host, side, block))
            sent_s += master.task_s
            if downlinks[server] < np.inf:
                start_s = max(sent_s, left_s)
                left_s = start_s + new_bytes / known.master_uplink
                received_s[host] = max(start_s, received_s[host]) + new_bytes / downlinks[server]
            arrives_s = max(sent_s, received_s[host]) + round_trips_s[server] / 2
            compute_s = self._operations / rates[server]
            free_s[server] = computed_s = max(arrives_s, free_s[server]) + compute_s
            queued_s[server] += compute_s
            back_s = max(computed_s, returned_s[host] * (uplinks[server] < np.inf))
            returned_s[host] = back_s = back_s + self._result_bytes / uplinks[server]
            return_s = back_s - computed_s + round_trips_s[server] / 2
            moved_bytes = new_bytes + self._result_bytes
            rows.append((sent_s, arrives_s, queued_s[server], computed_s, return_s, moved_bytes))
        self._times = np.array(rows).T
