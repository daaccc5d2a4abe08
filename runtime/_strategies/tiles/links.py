"""The links of one job: which bands each host has, and who sends it the others.

The master's uplink is shared by all hosts, so the master sends each band once, and hosts pass it
on. That is only an attempt. Each transfer has a deadline, and a late one is ordered again, from
another holder or from the master.

A host is sent only what its link will carry in the next moments, and more as that arrives. So the
plan can still change, and a rate that was measured wrongly does little harm.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from skydot.coding.internal import Area, Grid
from skydot.runtime._core import tuning
from skydot.runtime._core.messages import (
    LONG_STALL_S,
    BlocksArrived,
    Command,
    HostLink,
    Move,
    Network,
)

FREE_LINK_BYTES_PER_S = 1e13  # A link that is faster than this is only shared memory.


@dataclass(eq=False, slots=True)
class Transfer:
    """Some bands on their way to a host, from another host or else from the master."""

    side: int
    bands: tuple[int, ...]
    target: "LinkState"
    source: "LinkState | None"
    size_bytes: int
    due_s: float = 0.0
    late_s: float = math.inf


@dataclass(eq=False)
class LinkState:
    """The link of one host. All hosts that share the master's memory count as one.

    Attributes:
        bands: For A and for B, those that the host was sent, each with its transfer until it is
            there.
    """

    name: str
    index: int
    measured: HostLink
    used_s: float  # When it was last given anything to carry.
    present: bool = True  # The host has a server that may get work.
    stalled: bool = False
    was_late_s: float = -math.inf  # When a band that it was to pass on was last given up.
    needed: bool = False  # It has carried more than spare work in this job.
    bands: tuple[dict[int, Transfer | None], ...] = field(default_factory=lambda: ({}, {}))
    incoming: list[Transfer] = field(default_factory=list)
    incoming_bytes: int = 0
    outgoing_bytes: int = 0

    @property
    def costs_nothing(self) -> bool:
        return self.measured.downlink_bytes_per_s >= FREE_LINK_BYTES_PER_S


class Links:
    """The commands that its methods make are added to ``commands``.

    Attributes:
        will_need: Gives the hosts whose work will need a band, by its side and number.
    """

    def __init__(
        self, grid: Grid, band_bytes: tuple[int, int], order_s: float, commands: list[Command]
    ) -> None:
        """``order_s`` is the master's time for one `Move`."""
        self._least_free_bytes_per_s = max(band_bytes) / max(order_s, 1e-9)
        self._grid, self.band_bytes, self._commands = grid, band_bytes, commands
        self._all_bytes = sum(len(grid.bands(grid.whole, n)) * band_bytes[n] for n in (0, 1))
        self._master_sent_bytes = 0
        self.all: list[LinkState] = []
        self.by_name: dict[str, LinkState] = {}
        self.will_need: Callable[[int, int], Iterable[LinkState]] = lambda *_: ()
        self.master = LinkState("", -1, HostLink(), 0.0)
        self._measured: dict[str, HostLink] = {}
        self._holders: defaultdict[tuple[int, int], list[LinkState]] = defaultdict(list)
        self._deadlines: list[tuple[float, int, Transfer]] = []
        self._order = itertools.count()

    def of_host(self, host: str, bytes_per_s: float, used_s: float) -> LinkState:
        name = "" if bytes_per_s >= FREE_LINK_BYTES_PER_S else host
        if name not in self.by_name:
            measured = self._measured.get(name, HostLink(bytes_per_s, bytes_per_s))
            self.by_name[name] = LinkState(name, len(self.all), measured, used_s)
            self.all.append(self.by_name[name])
        return self.by_name[name]

    def learn(self, network: Network) -> None:
        self.master.measured = network.master
        self._measured |= network.hosts
        for link in filter(None, map(self.by_name.get, network.hosts)):
            link.measured = network.hosts[link.name]

    def missing_bytes(self, link: LinkState, area: Area) -> int:
        """The size of the area's bands that the host has not been sent."""
        if link.costs_nothing:
            return 0
        return sum(len(self._missing(link, area, n)) * self.band_bytes[n] for n in (0, 1))

    def receiving_s(self, link: LinkState, more_bytes: float = 0) -> float:
        """How long the host needs to receive all that it has been sent, and that much more."""
        rate = tuning.USUAL_LINK_SHARE * link.measured.downlink_bytes_per_s
        return 0.0 if link.costs_nothing else (link.incoming_bytes + more_bytes) / rate

    def passing_on_s(self, holder: LinkState, size_bytes: int) -> float:
        """How long it takes to send bands that only that host and the master may have."""
        senders = [holder, self.master] if self._master_can_spare(size_bytes) else [holder]
        return min(
            (each.outgoing_bytes + size_bytes) / each.measured.uplink_bytes_per_s
            for each in senders
        )

    def has_room(self, link: LinkState) -> bool:
        lookahead_s = tuning.LOOKAHEAD_S + tuning.LOOKAHEAD_ROUND_TRIPS * link.measured.round_trip_s
        few = link.incoming_bytes < tuning.LEAST_BANDS_AHEAD * min(
            filter(None, self.band_bytes), default=0
        )
        return link.present and not link.stalled and (few or self.receiving_s(link) < lookahead_s)

    def awaited(self, link: LinkState, area: Area) -> list[Transfer]:
        """The transfers that the area's cells still wait for."""
        bands = (link.bands[n].get(band) for n in (0, 1) for band in self._grid.bands(area, n))
        return list(filter(None, bands)) if link.incoming else []

    def bands_go_with_tasks(self, link: LinkState) -> bool:
        """They do if a band crosses the link in less time than the master takes to order it."""
        rate = min(link.measured.downlink_bytes_per_s, self.master.measured.uplink_bytes_per_s)
        return link.costs_nothing or rate > self._least_free_bytes_per_s

    def fetch(self, link: LinkState, area: Area, now_s: float) -> None:
        """Send the host those of the area's bands that it has not been sent."""
        if self.bands_go_with_tasks(link):
            return self.assume_held(link, area)
        for side in (0, 1):
            for band in self._missing(link, area, side):
                if not self._holders[side, band] and (
                    first := self._better_first(link, side, band, now_s)
                ):
                    self._send(side, band, first, None, now_s)
                self._send(side, band, link, self._best_source(link, side, band, now_s), now_s)

    def assume_held(self, link: LinkState, area: Area) -> None:
        """For bands that went along with a task, and whose arrival is therefore not reported."""
        for side in () if link.costs_nothing else (0, 1):
            for band in self._missing(link, area, side):
                link.bands[side][band] = None
                self._holders[side, band].append(link)

    def arrived(self, event: BlocksArrived, now_s: float) -> LinkState | None:
        """Gives the host's link, unless the event is stale."""
        self.learn(event.network)
        link = self.by_name.get(event.host)
        if not link or not (done := link.bands[event.side].get(event.blocks[0])):
            return None
        self._close(done)
        link.bands[done.side].update(dict.fromkeys(done.bands))
        link.stalled = False
        ahead_bytes = 0
        for other in link.incoming:
            ahead_bytes += other.size_bytes
            other.due_s = now_s + ahead_bytes / link.measured.downlink_bytes_per_s
            if other.source is done.source:
                self._set_deadline(other, now_s)
        return link

    def note_stall(self, link: LinkState, stalled: bool, now_s: float) -> None:
        """Most stalls are short, so the bands that the host owes are waited for a little longer."""
        link.stalled = stalled
        for transfer in self._sent_by(link) + ([] if stalled else link.incoming):
            self._watch(
                transfer, now_s + (LONG_STALL_S if stalled else tuning.LEAST_TRANSFER_SLACK_S)
            )

    def set_present(self, link: LinkState, present: bool, now_s: float) -> None:
        """A host that has left may come back with nothing, so what it had is forgotten."""
        was_present, link.present = link.present, present
        if was_present and not present:
            for transfer in self._sent_by(link):
                self._watch(transfer, now_s)
            for transfer in list(link.incoming):
                self._close(transfer)
            for side, bands in enumerate(link.bands):
                while bands:
                    self._holders[side, bands.popitem()[0]].remove(link)
            link.stalled = False

    def next_late_s(self) -> float:
        while self._deadlines and self._deadlines[0][0] != self._deadlines[0][2].late_s:
            heapq.heappop(self._deadlines)
        return self._deadlines[0][0] if self._deadlines else math.inf

    def replace_late(self, now_s: float) -> list[LinkState]:
        """Order late transfers again. Gives the links whose transfers have changed."""
        changed = []
        while self.next_late_s() <= now_s:
            late = heapq.heappop(self._deadlines)[2]
            target, source, side = late.target, late.source, late.side
            changed.append(target)
            if source is None:  # Nobody could send it sooner.
                target.stalled, late.late_s = True, math.inf
            elif target.stalled or (_answers(source) and source.bands[side].get(late.bands[0])):
                self._watch(
                    late, now_s + tuning.LEAST_TRANSFER_SLACK_S
                )  # It is not the source's fault.
            else:
                source.was_late_s = now_s
                self._close(late)
                for band in late.bands:
                    self._send(
                        side, band, target, self._best_source(target, side, band, now_s), now_s
                    )
        return changed

    def _missing(self, link: LinkState, area: Area, side: int) -> list[int]:
        return [band for band in self._grid.bands(area, side) if band not in link.bands[side]]

    def _sent_by(self, source: LinkState) -> list[Transfer]:
        if not source.outgoing_bytes:
            return []
        return [each for link in self.all for each in link.incoming if each.source is source]

    def _better_first(
        self, link: LinkState, side: int, band: int, now_s: float
    ) -> LinkState | None:
        """A host that will need the band too, and that can pass it on much faster than this one."""
        able = [each for each in self.will_need(side, band) if _can_pass_on(each, now_s)]
        best = max(able, key=lambda each: each.measured.uplink_bytes_per_s, default=link)
        faster = (
            best.measured.uplink_bytes_per_s > tuning.MUCH_FASTER * link.measured.uplink_bytes_per_s
        )
        return best if faster and not best.costs_nothing else None

    def _best_source(self, link: LinkState, side: int, band: int, now_s: float) -> LinkState | None:
        """The holder that would deliver the band first, unless the master is much sooner.

        A host passes a band on only when it has all of it. That detour hides behind the other
        bands of a large job, so it may take as long as sending those would. A job that is small or
        has few bands would wait for it.
        """
        size_bytes, best, best_s = self.band_bytes[side], None, math.inf
        for holder in self._holders[side, band]:
            trusted = holder.present and now_s > holder.was_late_s + tuning.DISTRUST_S
            if trusted and not _held_up(holder, side, band, link):
                transfer = holder.bands[side][band]
                wait_s = max(0.0, transfer.due_s - now_s) if transfer else 0.0
                wait_s += holder.stalled * LONG_STALL_S / 2
                if (own_s := wait_s + _sending_s(holder, link, size_bytes)) < best_s:
                    best, best_s = holder, own_s
        rate = min(self.master.measured.uplink_bytes_per_s, link.measured.downlink_bytes_per_s)
        detour_s = max(0, self._all_bytes - tuning.FEW_BANDS * size_bytes) / rate
        detour_s *= not self._master_can_spare(size_bytes)
        return best if best_s < _sending_s(self.master, link, size_bytes) + detour_s else None

    def _master_can_spare(self, size_bytes: int) -> bool:
        """Whether it has sent every band, and may still repeat that much to end the job sooner."""
        return (
            self._all_bytes
            <= self._master_sent_bytes
            <= (1 + tuning.REPEATED_SHARE) * self._all_bytes - size_bytes
        )

    def _send(
        self, side: int, band: int, link: LinkState, source: LinkState | None, now_s: float
    ) -> None:
        size_bytes, sender = self.band_bytes[side], source or self.master
        transfer = Transfer(side, (band,), link, source, size_bytes)
        waits_for = source.bands[side][band] if source else None
        from_s = max(now_s, waits_for.due_s if waits_for else 0.0)
        transfer.due_s = from_s + _sending_s(sender, link, size_bytes)
        self._set_deadline(transfer, now_s)
        if source and source.stalled:
            self._watch(transfer, now_s + LONG_STALL_S)
        if band not in link.bands[side]:
            self._holders[side, band].append(link)
        link.bands[side][band], link.used_s = transfer, now_s
        link.incoming.append(transfer)
        link.incoming_bytes += size_bytes
        sender.outgoing_bytes += size_bytes
        self._master_sent_bytes += size_bytes * (source is None)
        self._commands.append(
            Move(side, transfer.bands, link.name, source.name if source else None)
        )

    def _close(self, transfer: Transfer) -> None:
        transfer.late_s = math.inf
        transfer.target.incoming.remove(transfer)
        transfer.target.incoming_bytes -= transfer.size_bytes
        (transfer.source or self.master).outgoing_bytes -= transfer.size_bytes

    def _set_deadline(self, transfer: Transfer, now_s: float) -> None:
        self._watch(
            transfer,
            transfer.due_s
            + tuning.TRANSFER_SLACK * (transfer.due_s - now_s)
            + tuning.LEAST_TRANSFER_SLACK_S,
        )

    def _watch(self, transfer: Transfer, late_s: float) -> None:
        transfer.late_s = late_s
        heapq.heappush(self._deadlines, (late_s, next(self._order), transfer))


def _answers(link: LinkState) -> bool:
    return link.present and not link.stalled


def _can_pass_on(link: LinkState, now_s: float) -> bool:
    return _answers(link) and now_s > link.was_late_s + tuning.DISTRUST_S


def _held_up(holder: LinkState, side: int, band: int, target: LinkState) -> bool:
    """Whether the band's way to the holder leads through the target, or over a stalled link."""
    link: LinkState | None = holder
    while link and link is not target and (transfer := link.bands[side].get(band)):
        if link.stalled:
            return True
        link = transfer.source
    return link is target


def _sending_s(source: LinkState, target: LinkState, size_bytes: int) -> float:
    """The time for a band that waits behind all that its two ends have been given."""
    up_s = (source.outgoing_bytes + size_bytes) / source.measured.uplink_bytes_per_s
    down_s = (target.incoming_bytes + size_bytes) / target.measured.downlink_bytes_per_s
    return max(up_s, down_s) + target.measured.round_trip_s
