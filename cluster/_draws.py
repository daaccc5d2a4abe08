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

    def uniform(self, stream: int) -> float:
        """This copy's own draw in (0, 1). Each model in a composition has its own ``stream``."""
        return _uniform(self.seed, stream, self.job, self.round, self.station, self.place)

    def station_uniform(self, stream: int) -> float:
        """A draw shared by all copies that go to this station in this round."""
        return _uniform(self.seed, stream, self.job, self.round, self.station)


def _uniform(*key: object) -> float:
    digest = hashlib.blake2b(repr(key).encode(), digest_size=8).digest()
    return ((int.from_bytes(digest, "little") >> 12) + 0.5) / 2**52
