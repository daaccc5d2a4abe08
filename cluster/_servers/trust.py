"""Which servers have given too many wrong results."""

_STRIKES, _FORGIVEN = 3, 0.2


class Trust:
    """Right results slowly make up for wrong ones, until a server is distrusted for good."""

    def __init__(self) -> None:
        self._strikes: dict[str, float] = {}

    def judge(self, server: str, right: bool) -> None:
        if self.holds_for(server):
            strikes = self._strikes.get(server, 0)
            self._strikes[server] = max(0, strikes - _FORGIVEN) if right else strikes + 1

    def holds_for(self, server: str) -> bool:
        return self._strikes.get(server, 0) < _STRIKES

    def distrusted(self) -> list[str]:
        return sorted(server for server in self._strikes.copy() if not self.holds_for(server))
