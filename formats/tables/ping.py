"""Logs of ``ping``, on Linux, macOS and Windows, as a table with a row for each request."""

import re

from .table import Row, Table

_TIME = re.compile(r"([=<]) ?(\d+(?:[.,]\d+)?)(?: ?(?:ms|мс|毫秒)\b|\ufffd\ufffd ?(?=TTL))")
_REPLY = re.compile(r"\bttl=\d|_(?:seq|req)=\d|\bseq=\d|^\s*\w+ \w+ \S+: \w+[=<]\d+ ?ms\s*$", re.I)
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})")
_START = re.compile(r"\s*(PING6?[ (]|Pinging |Ping wird|Envoi d|Haciendo ping)")
_STATISTICS = re.compile(r"statisti|estad.sticas", re.IGNORECASE)
# In any language: sent, received and a share; or on Windows, sent, received and lost.
_SENT = re.compile(
    r"^\D{0,9}(\d{1,9}) (?:packets transmitted|\D+[,，]\D*\d+ \D+[,，].*%)"
    r"|= ?(\d{1,9})\D+= ?\d+\D+= ?\d+\s*(?:\(|$)"
)
_STAMP = re.compile(r"\s*\[(\d+\.\d+)\]")
_SEQUENCES = 1 << 16
_MOST_UNSEEN = 1_000_000
_MOST_LOST_AT_FIRST = 100
_LOST = "lost"


def is_ping_log(text: str) -> bool:
    lines = text[:20_000].split("\n")
    started = any(_START.match(line) and re.search(r"\d+.*bytes", line[:300]) for line in lines[:5])
    return started or any(_REPLY.search(line) and _TIME.search(line[:300]) for line in lines)


def ping_table(text: str) -> Table:
    rows: list[Row] = []
    run = _Run()
    for number, line in enumerate(text.split("\n"), 1):
        if _START.match(line):
            rows += run.rows()
            run = _Run(from_start=True)
        elif line.strip():
            run.read(number, line[:300])
    rows += run.rows()
    return Table(rows or [Row(1, ["", ""])], Row(0, ["stamp", "round trip (ms)"]))


class _Run:
    """Linux numbers its requests and is silent on lost ones. Windows prints a line for each."""

    def __init__(self, from_start: bool = False) -> None:
        self._from_start = from_start
        self._by_request: dict[int, Row] = {}
        self._numbered = self._ended = False
        self._sent = self._latest = self._last_line = 0

    def read(self, number: int, line: str) -> None:
        self._last_line = number
        sequence, time = _SEQUENCE.search(line), _TIME.search(line) if _REPLY.search(line) else None
        if not sequence and not _TIME.search(line):
            sent = _SENT.search(line)
            self._sent = int(sent[1] or sent[2]) if sent else self._sent
            self._ended |= bool(sent or _STATISTICS.search(line))
        if sequence:
            if not self._numbered:  # What came before was not about requests.
                self._by_request, self._numbered, self._latest = {}, True, int(sequence[1])
            half = _SEQUENCES // 2  # The numbers wrap around, and replies can overtake.
            self._latest += (int(sequence[1]) - self._latest + half) % _SEQUENCES - half
        elif self._ended or self._numbered or not (time or self._is_failure(line)):
            return
        else:
            self._latest += 1
        # A time under 1 ms is given only as that.
        text = ("0.5" if time[1] == "<" else time[2].replace(",", ".")) if time else _LOST
        stamp = _STAMP.match(line)
        if self._by_request.get(self._latest, Row(0, ["", _LOST])).cells[1] == _LOST:
            self._by_request[self._latest] = Row(number, [stamp[1] if stamp else "", text])

    def rows(self) -> list[Row]:
        seen = self._by_request
        first = min(seen, default=1)
        if self._from_start and first <= _MOST_LOST_AT_FIRST:  # Or else the log was trimmed.
            first = min(first, 1)
        count = max(self._sent, max(seen, default=0) - first + 1)
        rows, line = [], seen[min(seen)].line if seen else self._last_line
        for request in range(first, first + min(count, len(seen) + _MOST_UNSEEN)):
            rows.append(seen.get(request) or Row(line, ["", _LOST]))
            line = rows[-1].line
        return rows

    def _is_failure(self, line: str) -> bool:
        """In any language it is a sentence; a prompt, a header or Ctrl-C is not."""
        sentence = line.rstrip().endswith((".", "。")) or ("\ufffd" in line and ":" not in line)
        return sentence and not re.search(r">|\$ |^\(c\)|Microsoft", line)
