"""The dollars and joules of a job that has run, in a mission or as a real product."""

from collections.abc import Sequence

from .costs import JobCosts
from .scenario import Scenario
from .uploads import Upload


class JobBill:
    """Add the offloaded copies and the UAV's own seconds, and then `close` it.

    ``local_s`` is for local copies, and ``sending_s`` for coding and sending the others. A copy
    that was ordered is paid in full, even if the job ended before it had left.
    """

    def __init__(self, scenario: Scenario, costs: JobCosts) -> None:
        self._scenario, self._costs = scenario, costs
        self.dollars: dict[str, float] = {}
        self.offloaded = 0
        self.local_s = self.sending_s = self.radio_j = self.hover_j = self.moved_bytes = 0.0
        self._fees = 0.0

    def add_offloaded(self, station: str, upload: Upload, received: bool) -> None:
        costs, link = self._costs, self._costs.links[station]
        self.offloaded += 1
        self.sending_s += upload.size * link.send_s
        self.radio_j += upload.size * link.send_j + received * link.receive_j
        self.moved_bytes += upload.size * costs.copy_bytes + received * costs.result_bytes
        self._fees += link.price + received * link.receive_j * self._scenario.prices.receive_per_j

    def close(self, rounds: Sequence[bool], decode_s: float, latency_s: float) -> None:
        """``rounds`` says of each round whether it offloaded anything."""
        prices, self.hover_j = self._scenario.prices, latency_s * self._costs.propulsion_power_w
        self.dollars = {
            "local": prices.work_per_s * self.local_s,
            "offload": prices.work_per_s * self.sending_s
            + self._fees
            + prices.per_round * sum(rounds),
            "decode": prices.work_per_s * decode_s,
            "hover": prices.hover_per_j * self.hover_j,
        }
        if len(rounds) >= self._scenario.stages - 1 > 1:
            self.dollars["shortfall_penalty"] = prices.shortfall_penalty
