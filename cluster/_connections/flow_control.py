"""Measuring a link, and deciding how much may be on its way across it.

TCP fills whatever queue lies on its path, and a small order then waits behind megabytes. So a
connection sends only while its unacknowledged bytes fit in a *window*, which is just large enough
to keep the link busy. The same acknowledgements give the link's rate and its round trip, as in the
BBR congestion control.
"""

import bisect
import itertools
import math
import threading
from collections import deque
from typing import NamedTuple

_FIRST_WINDOW_BYTES, _LEAST_WINDOW_BYTES, _MOST_CHUNK_BYTES = 1 << 18, 1 << 16, 1 << 20
_CHUNKS_IN_A_WINDOW = 4
_QUEUE_S = 0.03  # A window holds this much beyond two round trips, since either end may be busy.
_SMALL_BYTES = 4096  # Less than this shows only the round trip, and more shows the rate too.
_SAMPLE_S, _SAMPLES_KEPT, _UPPER_QUANTILE = 0.05, 96, 0.75


class RateMeter:
    """The rate of a link, from the stretches of time in which it was in use.

    A transfer is slower than its link whenever the link is shared or stalled, or the other end is
    slower. So the rate is an upper quantile of the recent samples, and not their mean. Small
    messages look slower still, since every delay at the two ends counts against them. They have
    samples of their own, which can only raise the rate.

    Attributes:
        bytes_per_s: It is 0 until something has been measured.
    """

    def __init__(self) -> None:
        self.bytes_per_s = 0.0
        self._large, self._small = _RateSamples(), _RateSamples()
        self._lock = threading.Lock()

    def add(self, size_bytes: float, from_s: float, until_s: float, small: bool = False) -> None:
        """Record a transfer. Transfers may overlap, and come in the order in which they ended."""
        with self._lock:
            (self._small if small else self._large).add(size_bytes, from_s, until_s)
            self.bytes_per_s = max(self._large.bytes_per_s, self._small.bytes_per_s)


class _RateSamples:
    def __init__(self) -> None:
        self.bytes_per_s = 0.0
        self._samples: deque[float] = deque(maxlen=_SAMPLES_KEPT)
        self._bytes, self._busy_s, self._until_s = 0.0, 0.0, -math.inf

    def add(self, size_bytes: float, from_s: float, until_s: float) -> None:
        self._bytes += size_bytes
        self._busy_s += max(0.0, until_s - max(from_s, self._until_s))
        self._until_s = max(until_s, self._until_s)
        if self._busy_s >= _SAMPLE_S:
            self._samples.append(self._bytes / self._busy_s)
            self._bytes = self._busy_s = 0.0
            # Each sample counts by its rate, so this is a quantile of bytes and not of time.
            rates = sorted(self._samples)
            totals = list(itertools.accumulate(rates))
            self.bytes_per_s = rates[bisect.bisect_left(totals, _UPPER_QUANTILE * totals[-1])]
        elif not self._samples and self._busy_s:
            self.bytes_per_s = self._bytes / self._busy_s


class LinkMeters:
    """The two directions of one process's link, which all its connections share."""

    def __init__(self) -> None:
        self.uplink, self.downlink = RateMeter(), RateMeter()

    def rates(self) -> tuple[float, float]:
        return self.uplink.bytes_per_s, self.downlink.bytes_per_s


class _SentFrame(NamedTuple):
    size_bytes: int
    at_s: float
    wants_answer: bool
    alone: bool  # It was small, and so was all that was ahead of it.


class SendWindow:
    """The frames that one connection has sent, and that have yet to be acknowledged.

    Attributes:
        acknowledged: A count of frames, with those of a connection's earlier streams.
        path: The rate from this end to the other.
        round_trip_s: The shortest of the recent round trips on an idle connection.
        usual_round_trip_s: The mean of the recent ones, with their waits in queues.
    """

    def __init__(self, uplink: RateMeter, round_trip_s: float, acknowledged: int = 0) -> None:
        self.path, self._uplink, self.round_trip_s = RateMeter(), uplink, round_trip_s
        self.usual_round_trip_s = round_trip_s
        self._round_trips_s = deque([round_trip_s], maxlen=32)
        self._window_bytes = _FIRST_WINDOW_BYTES
        self._frames: deque[_SentFrame] = deque()
        self.acknowledged = acknowledged
        self._sent_bytes = self._acknowledged_bytes = self._asked_about_bytes = 0

    @property
    def chunk_bytes(self) -> int:
        return min(_MOST_CHUNK_BYTES, self._window_bytes // _CHUNKS_IN_A_WINDOW)

    def has_room(self) -> bool:
        """It is full only while an answer is due, or the sender would wait for ever."""
        in_flight = self._sent_bytes - self._acknowledged_bytes
        return in_flight < self._window_bytes or self._asked_about_bytes <= self._acknowledged_bytes

    def record(self, size_bytes: int, now_s: float, wants_answer: bool) -> bool:
        """Record a frame. Gives whether the other end should acknowledge it at once.

        Otherwise the acknowledgement comes with that end's next frame, which costs nothing.
        """
        self._sent_bytes += size_bytes
        unasked_bytes = self._sent_bytes - max(self._asked_about_bytes, self._acknowledged_bytes)
        if wants_answer := wants_answer or unasked_bytes >= self.chunk_bytes:
            self._asked_about_bytes = self._sent_bytes
        alone = self._sent_bytes - self._acknowledged_bytes < _SMALL_BYTES
        self._frames.append(_SentFrame(size_bytes, now_s, wants_answer, alone))
        return wants_answer

    def asked_at_s(self) -> float:
        """When the oldest frame was sent whose acknowledgement is due; infinity if none is."""
        return next((each.at_s for each in self._frames if each.wants_answer), math.inf)

    def acknowledge(self, frames: int, at_s: float) -> None:
        """The other end has that many frames. Had it answered at once, we would know ``at_s``."""
        if not 0 <= (count := frames - self.acknowledged) <= len(self._frames):
            raise ValueError("it acknowledged frames that were never sent")
        if not count:
            return
        new = [self._frames.popleft() for _ in range(count)]
        last, self.acknowledged = new[-1], frames
        self._acknowledged_bytes += sum(each.size_bytes for each in new)
        if (took_s := at_s - last.at_s) <= 0:
            return
        # One stall must not make the next one look usual.
        self.usual_round_trip_s += (
            min(took_s, 2 * self.usual_round_trip_s + _QUEUE_S) - self.usual_round_trip_s
        ) / 8
        if last.alone or took_s < self.round_trip_s:
            self._round_trips_s.append(took_s)
            self.round_trip_s = min(self._round_trips_s)
        # An earlier frame that wanted no answer may have arrived long ago.
        timed = [each for each in new if each.wants_answer or each.at_s == last.at_s]
        if (size_bytes := sum(each.size_bytes for each in timed)) < _SMALL_BYTES:
            return
        small = not any(each.wants_answer for each in timed)
        for meter in self.path, self._uplink:
            meter.add(size_bytes, timed[0].at_s + self.round_trip_s, at_s, small)
        wanted_bytes = int(self.path.bytes_per_s * (2 * self.round_trip_s + _QUEUE_S))
        # It at most doubles in a round trip, since the first measurements are rough.
        self._window_bytes = max(
            _LEAST_WINDOW_BYTES, min(wanted_bytes, self._window_bytes + size_bytes)
        )
