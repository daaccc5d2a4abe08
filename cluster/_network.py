"""A model of the network: one link for the master, and one for each host.

All links meet in the middle, so data between two places crosses the uplink of one and the downlink
of the other. The simulator is given such a model as the truth, and strategies get one as an
estimate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class HostLink(NamedTuple):
    """The uplink carries what a host sends, and the downlink what it receives."""

    uplink_bytes_per_s: float = math.inf
    downlink_bytes_per_s: float = math.inf
    round_trip_s: float = 0.0  # To the middle of the network and back.


UNLIMITED_BYTES_PER_S = 1e15  # In estimates, since a job's log cannot hold infinity.
LONG_STALL_S = 0.6  # Most stalls are shorter, so a block is waited for this long.
KEPT_WHILE_SILENT_S = 300.0  # A served host keeps what is a silent master's for this long.
_UNLIMITED = HostLink()
_UNTRIED_BYTES_PER_S = 4e6  # Low, since what has been sent cannot be taken back.


@dataclass(frozen=True)
class Network:
    """A place is the name of a host, or None for the master. A host not listed has no limits."""

    master: HostLink = _UNLIMITED
    hosts: Mapping[str, HostLink] = field(default_factory=dict)

    def link(self, place: str | None) -> HostLink:
        return self.master if place is None else self.hosts.get(place, _UNLIMITED)


def stall_s(round_trip_s: float) -> float:
    """A link has stalled if an answer is overdue by this long."""
    return 0.05 + 3 * round_trip_s


def measured_link(uplink: float, downlink: float, round_trip_s: float) -> HostLink:
    """From rates that are 0 if unknown. An unknown direction is taken to be like the other."""
    known = uplink or downlink or _UNTRIED_BYTES_PER_S
    return HostLink(uplink or known, downlink or known, round_trip_s)


def is_measured(bytes_per_s: float) -> bool:
    """False for the rates that are assumed of a link until then."""
    return bytes_per_s != _UNTRIED_BYTES_PER_S and bytes_per_s < UNLIMITED_BYTES_PER_S


def measured_master(uplink: float, downlink: float) -> HostLink:
    """Until it is measured, the master's link is taken to be no limit."""
    return measured_link(uplink or downlink or UNLIMITED_BYTES_PER_S, downlink, 0.0)
