"""All that a forecast knows of a cluster, as arrays with an entry for each server."""

from functools import cached_property

import numpy as np

from skydot._base.arrays import Doubles
from skydot.runtime._core import tuning
from skydot.runtime._core.estimates import Knowledge

from .call_model import CallModel, numbered


class Conditions:
    """Servers that are doubted are left out, unless all are.

    Attributes:
        rates, loads: As in `KnownServer`.
        hosts, machines, sites: Numbers. Servers at one site have the same host and station.
        downlinks, uplinks: The bytes a second between the master and the server's host.
        usual_delays_s: The median delay of its calls, lengthened by its losses.
    """

    def __init__(self, known: Knowledge, calls: CallModel) -> None:
        self.calls, self.master, network = calls, known.master, known.network
        self.servers = [each for each in known.servers if not each.doubted] or known.servers
        self.names = [each.name for each in self.servers]
        self.rates = np.array([each.rate for each in self.servers])
        self.loads = np.array([each.load for each in self.servers])
        self.beside_master = np.array([each.beside_master for each in self.servers], bool)
        self.hosts = numbered([each.host for each in self.servers])
        self.machines = numbered([each.machine for each in self.servers])
        self.sites = numbered([(s.host, s.name.rpartition("/")[0]) for s in self.servers])
        links = np.array([network.link(each.host) for each in self.servers]).reshape(-1, 3)
        remote = np.isfinite(links[:, 1])
        self.master_uplink, self.master_downlink = (
            tuning.USUAL_LINK_SHARE * rate if remote.any() else np.inf
            for rate in network.master[:2]
        )
        self.uplinks = np.minimum(tuning.USUAL_LINK_SHARE * links[:, 0], self.master_downlink)
        self.downlinks = np.minimum(tuning.USUAL_LINK_SHARE * links[:, 1], self.master_uplink)
        self.uplinks[~remote] = self.downlinks[~remote] = np.inf
        self.round_trips_s = links[:, 2]
        self.usual_delays_s = np.array(
            [calls.base_s(0.5, name) / max(0.01, 1 - calls.loss(name)) for name in self.names]
        )

    def resembles(self, other: "Conditions") -> bool:
        """Whether a schedule that was chosen under those conditions is still right."""
        if self.names != other.names or self.calls.law.overlaps != other.calls.law.overlaps:
            return False
        change = np.abs(np.log(self.figures / other.figures))
        return bool(change.max() < np.log(tuning.RECHOOSE_FACTOR))

    def delays_s(self, servers: list[int], trials: int) -> Doubles:
        """Base delays by trial, for one call to each of these servers."""
        names, sites = [self.names[n] for n in servers], [self.sites[n] for n in servers]
        return self.calls.delays_s(names, sites, trials)

    def notice_s(self, expected_s: float) -> float:
        """When a result that is expected then, before its delay, is clearly overdue."""
        overdue_s = self.calls.base_s(1 - tuning.SLOWEST_SHARE / 2) + tuning.LEAST_SLACK_S
        return expected_s + overdue_s

    @cached_property
    def figures(self) -> Doubles:
        """Those that decide a schedule. Roots are taken of the noisy ones."""
        calls = self.calls
        own_s = self.usual_delays_s + tuning.LEAST_TILE_S
        return np.concatenate(
            [
                [calls.base_s(each) + tuning.LEAST_SLACK_S for each in (0.1, 0.5, 0.9)],
                [calls.loss() + tuning.SLOWEST_SHARE, 1 + 1e9 * calls.law.s_per_byte],
                np.sqrt([*own_s, *self.rates, *np.minimum(self.downlinks, 1e12)]),
            ]
        )


def with_recovery(times_s: Doubles, notice_s: float) -> Doubles:
    """A job that is not done by ``notice_s`` tries again, and then fares like another trial."""
    recovered_s = np.minimum(times_s, tuning.MOST_COPIES * notice_s)
    for _ in range(2 * (times_s.max() > notice_s)):
        recovered_s = np.minimum(times_s, notice_s + np.append(recovered_s[1:], recovered_s[0]))
    return recovered_s
