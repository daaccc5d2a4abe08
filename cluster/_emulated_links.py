"""The network that the link models describe, for simulated servers and for real ones alike.

Each direction of a link carries one transfer at a time, in the order in which they were booked. A
transfer takes its turn on the sender's uplink and on the receiver's downlink, and arrives when both
have carried it. So a slow receiver does not hold up the sender's other transfers.

The master is not told of these links. It measures them, with the same meters as real ones.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ._connections.flow_control import LinkMeters
from ._network import HostLink, Network, measured_link, measured_master
from .stragglers import MasterLink, Model, Stalls, StationLink, Trip, Uplink
from .stragglers._models import LinkModel, terms

Place = str | None  # A station, or None for the master.


class Turn(NamedTuple):
    start_s: float
    end_s: float


def has_links(model: Model) -> bool:
    return any(isinstance(term, LinkModel) for term, _ in terms(model))


class _Direction:
    def __init__(self, bytes_per_s: float) -> None:
        self.bytes_per_s = bytes_per_s
        self.booked_until_s: dict[object, float] = {}  # By job.

    def slow_to(self, bytes_per_s: float) -> None:
        self.bytes_per_s = min(self.bytes_per_s, bytes_per_s)


class _EmulatedLink:
    def __init__(self, given: HostLink) -> None:
        self.up, self.down = map(_Direction, given[:2])
        self.delay_s = given.round_trip_s / 2
        self.stalls: list[tuple[Stalls, Trip]] = []
        self.meters = LinkMeters()

    def add(self, model: Model, draws: Trip) -> None:
        match model:
            case Uplink(rate_bit_s):
                for direction in self.up, self.down:
                    direction.bytes_per_s = 1 / (1 / direction.bytes_per_s + 8 / rate_bit_s)
                self.up.booked_until_s = self.down.booked_until_s
            case StationLink() | MasterLink():
                ways = (
                    (self.up, self.down) if isinstance(model, MasterLink) else (self.down, self.up)
                )
                for direction, bytes_per_s in zip(ways, model.bytes_per_s, strict=True):
                    direction.slow_to(bytes_per_s)
                self.delay_s += model.delay_s
            case Stalls():
                self.stalls.append((model, draws))

    @property
    def limits_nothing(self) -> bool:
        rate = min(self.up.bytes_per_s, self.down.bytes_per_s)
        return rate == math.inf and not self.delay_s and not self.stalls

    def resumes_s(self, at_s: float) -> float:
        for model, draws in self.stalls:
            at_s = model.resumes_s(draws, at_s) if at_s < math.inf else at_s
        return at_s

    def done_s(self, start_s: float, busy_s: float) -> float:
        """When a transfer ends that needs the link for that long."""
        step_s = min((model.duration_s for model, _ in self.stalls), default=math.inf)
        while (start_s := self.resumes_s(start_s)) < math.inf and busy_s > step_s:
            start_s, busy_s = start_s + step_s, busy_s - step_s
        return self.resumes_s(start_s + busy_s)


class EmulatedLinks:
    """The links of ``network``, further limited by the link models among ``model``'s terms.

    Times are those of the straggler models. Jobs on several threads may share the links.
    """

    def __init__(self, model: Model, seed: int, stations: Iterable[str], network: Network) -> None:
        self._links = {place: _EmulatedLink(network.link(place)) for place in (None, *stations)}
        self._lock = threading.Lock()
        self._booked: defaultdict[object, set[_Direction]] = defaultdict(set)
        for stream, (term, places) in enumerate(terms(model)):
            named = {place.partition("/")[0] for place in places}
            for place in [None] if isinstance(term, MasterLink) else named or self._stations():
                if len(named) <= 1 and place in self._links:
                    self._links[place].add(term, Trip(seed, 0, 0, "", 0, place or "", 0, stream))

    def delay_s(self, source: Place, target: Place) -> float:
        return self._links[source].delay_s + self._links[target].delay_s

    def sending_s(self, station: str, size_bytes: int) -> float:
        """What a transfer to the master needs of idle links."""
        return size_bytes / min(
            self._links[station].up.bytes_per_s, self._links[None].down.bytes_per_s
        )

    def message_arrives_s(self, station: str, sent_s: float) -> float:
        """When a small message from the master gets there. It does not wait behind transfers."""
        return self._links[station].resumes_s(sent_s + self.delay_s(None, station))

    def stall_at(self, station: str, at_s: float) -> tuple[float, float]:
        """When its link next carries anything, and the first time after that when it may stall."""
        link = self._links[station]
        if (resumes_s := link.resumes_s(at_s)) == math.inf:
            return resumes_s, resumes_s
        steps_s = (model.duration_s for model, _ in link.stalls)
        ends_s = (step_s * (1 + int(resumes_s / step_s + 1e-9)) for step_s in steps_s)
        return resumes_s, min(ends_s, default=math.inf)

    def stations_that_stall(self) -> list[str]:
        return [place for place in self._stations() if self._links[place].stalls]

    def send(self, job: object, source: Place, size_bytes: float, from_s: float) -> Turn:
        """Book a transfer's turn on its sender's uplink."""
        link = self._links[source]
        return self._take_turn(job, link, link.up, size_bytes, from_s)

    def receive(
        self, job: object, source: Place, target: Place, size_bytes: float, sent: Turn
    ) -> float:
        """Book its turn on the receiver's downlink, and give when it arrives.

        Call it only once it has begun to leave, or it would hold up other senders until then.
        """
        link = self._links[target]
        received = self._take_turn(job, link, link.down, size_bytes, sent.start_s)
        return max(sent.end_s, received.end_s) + self.delay_s(source, target)

    def record(
        self, source: Place, target: Place, size_bytes: float, from_s: float, arrived_s: float
    ) -> None:
        """Let the two ends measure a transfer that has arrived."""
        until_s = arrived_s - self.delay_s(source, target)
        self._links[source].meters.uplink.add(size_bytes, from_s, until_s)
        self._links[target].meters.downlink.add(size_bytes, from_s, until_s)

    def release(self, job: object) -> None:
        """The job is over, so its transfers no longer hold up others."""
        with self._lock:
            for direction in self._booked.pop(job, ()):
                direction.booked_until_s.pop(job, None)

    def measured(self, stations: Iterable[str]) -> Network:
        """As for `Dispatcher.measured`."""
        master, hosts = self._links[None], dict[str, HostLink]()
        for station in stations:
            link, round_trip_s = self._links[station], 2 * self.delay_s(None, station)
            if not (master.limits_nothing and link.limits_nothing):
                hosts[station] = measured_link(*link.meters.rates(), round_trip_s)
        return Network(measured_master(*master.meters.rates()), hosts)

    def _stations(self) -> list[str]:
        return [place for place in self._links if place]

    def _take_turn(
        self,
        job: object,
        link: _EmulatedLink,
        direction: _Direction,
        size_bytes: float,
        from_s: float,
    ) -> Turn:
        busy_s = size_bytes / direction.bytes_per_s
        with self._lock:
            start_s = max([from_s, *direction.booked_until_s.values()])
            end_s = link.done_s(start_s, busy_s) if link.stalls else start_s + busy_s
            direction.booked_until_s[job] = end_s
            self._booked[job].add(direction)
        return Turn(link.resumes_s(start_s), end_s)
