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


_UNLIMITED = HostLink()


@dataclass(frozen=True)
class Network:
    """A place is the name of a host, or None for the master. A host not listed has no limits."""

    master: HostLink = _UNLIMITED
    hosts: Mapping[str, HostLink] = field(default_factory=dict)

    def link(self, place: str | None) -> HostLink:
        return self.master if place is None else self.hosts.get(place, _UNLIMITED)

    def bytes_per_s(self, source: str | None, target: str | None) -> float:
        return min(self.link(source).uplink_bytes_per_s, self.link(target).downlink_bytes_per_s)

    def delay_s(self, source: str | None, target: str | None) -> float:
        """The time that a small message takes, one way."""
        return (self.link(source).round_trip_s + self.link(target).round_trip_s) / 2
