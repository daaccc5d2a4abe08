"""What a driver observes, on either clock."""

from dataclasses import dataclass

from ._report import CopyReport


@dataclass(slots=True)
class Measurements:
    """Of one ticket."""

    server: str | None = None
    started_s: float | None = None
    finished_s: float | None = None
    compute_s: float | None = None
    bytes_sent: int = 0
    bytes_received: int = 0
    error: str | None = None
    dropped: bool = False

    def report(
        self,
        index: int,
        round: int,
        station: str | None,
        fate: str,
        late: bool,
        cells: int | None = None,
    ) -> CopyReport:
        times_s = self.started_s, self.finished_s, self.compute_s
        moved = self.bytes_sent, self.bytes_received
        return CopyReport(
            index, round, station, self.server, fate, late, *times_s, *moved, self.error, cells
        )
