"""A real product on Ray, held back so that it keeps the model's pace."""

import math
import time
from typing import Any

from skydot._base.errors import ClusterError
from skydot.cluster import Cluster
from skydot.cluster._effect import Effect
from skydot.coding import CodedProduct
from skydot.runtime._driver import RayDriver
from skydot.runtime._machine import Machine, State
from skydot.runtime._messages import Command, Event, Offload

from ._pace import Flown, Pace

# A job overran if real work stretched it by more than this share.
_NOTICEABLE = 0.1


class PacedDriver(RayDriver):
    """Real work hides inside modelled time; where it does not fit, the job really takes longer."""

    def __init__(
        self,
        cluster: Cluster,
        product: CodedProduct,
        machine: Machine,
        began_at: float,
        pace: Pace,
        time_scale: float,
    ) -> None:
        super().__init__(cluster, product, machine, began_at)
        self._pace, self._time_scale = pace, time_scale
        self._enough_s = 0.0
        self._slip_s = 0.0  # How much later than their deadlines real work made rounds begin.

    def fly(self) -> tuple[Any, Flown]:
        matrix, _ = self.run()
        self._sleep_until(self._enough_s + self._pace.costs.decode_s)
        finished_s = self._now_s() / self._time_scale
        arrived_s = {
            ticket: seen.finished_s / self._time_scale
            for ticket, seen in self._seen.items()
            if seen.finished_s is not None and self._machine.tickets[ticket].state is State.RETURNED
        }
        last_due_s = max(
            self._pace.ready_s[-1], *(self._pace.due_s[ticket] for ticket in arrived_s)
        )
        modelled_s = last_due_s + self._pace.costs.decode_s - self._slip_s
        overran = finished_s > (1 + _NOTICEABLE) * modelled_s
        return matrix, Flown(
            self._machine, self._pace, arrived_s, self._enough_s, finished_s, overran=overran
        )

    def _accept(self, commands: list[Command]) -> None:
        # The first round's time began with the job's, and takes in its look at the operands.
        now_s = self._now_s() / self._time_scale if self._pace.ready_s else 0.0
        for round in self._machine.rounds[len(self._pace.ready_s) :]:
            if round.cause == "deadline":
                self._slip_s += max(
                    0, now_s - max(self._deadlines_at_s.values()) / self._time_scale
                )
            self._pace.open_round(now_s, round.split)
        if self._machine.done:
            self._enough_s = max(now_s, self._pace.ready_s[-1])
        super()._accept(commands)

    def _collect(self, wait: bool) -> list[Event]:
        if self._cluster.closed:  # As after Ctrl-C: finishing at the model's pace could take long.
            raise ClusterError("the cluster was closed during the mission")
        return super()._collect(wait)

    def _imposed_effect(self, order: Offload) -> Effect:
        due_s = self._pace.due_s[order.ticket] * self._time_scale
        if due_s == math.inf:
            return Effect(dropped=True)
        return Effect(not_before=time.time() + due_s - self._now_s())

    def _local_not_before_s(self, ticket: int) -> float:
        return self._pace.due_s[ticket] * self._time_scale

    def _deadline_at_s(self, round: int, deadline_s: float) -> float:
        return self._pace.deadline_at_s(round, deadline_s) * self._time_scale

    def _sleep_until(self, model_s: float) -> None:
        time.sleep(max(0, model_s * self._time_scale - self._now_s()))
