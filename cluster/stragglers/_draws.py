"""Random numbers that depend on what they are for, never on timing or order of use."""

import hashlib
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Trip:
    """One copy's way to a server and back."""

    seed: int
    job: int
    round: int
    station: str
    place: int  # How many copies went to this station earlier in the round.
    server: str
    bytes_moved: int
    stream: int = 0  # Each model in a composition has its own.
    at_s: float = 0.0  # When it leaves, since the cluster began.

    def uniform(self, draw: int = 0) -> float:
        """A draw in (0, 1) that is this copy's own. For several, number them."""
        more = (draw,) if draw else ()
        return _uniform(
            self.seed, self.stream, self.job, self.round, self.station, self.place, *more
        )

    def station_uniform(self) -> float:
        """A draw shared by all copies that go to this station in this round."""
        return _uniform(self.seed, self.stream, self.job, self.round, self.station)

    def server_uniform(self, draw: int = 0) -> float:
        """A draw shared by all copies that ever go to this server."""
        return _uniform(self.seed, self.stream, self.server, draw)


def _uniform(*key: object) -> float:
    digest = hashlib.blake2b(repr(key).encode(), digest_size=8).digest()
    return ((int.from_bytes(digest, "little") >> 12) + 0.5) / 2**52
