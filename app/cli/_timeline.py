"""A job's report in the terminal."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from skydot._base.words import counted

from ._output import printable

if TYPE_CHECKING:
    from skydot.runtime import CopyReport, Report, RoundReport

# The bar's stroke, its last character and its colour.
_LOOKS = {
    "used": ("━", "●", "green"),
    "unused": ("━", "○", "blue"),
    "failed": ("╌", "✗", "red"),
    "rejected": ("━", "✗", "red"),
    "dropped": ("╌", "╌", "red"),
    "timed_out": ("─", "─", "yellow"),
    "cancelled": ("·", "·", "bright_black"),
}
_CAUSES = {
    "deadline": "the deadline passed",
    "failure": "a server failed",
    "wrong_result": "a result was wrong",
    "accuracy": "the copies were too alike",
    "too_few": "too few were ordered",
}
_STROKES = {"sending": "›", "queueing": "┄", "returning": "‹"}
_ASCII = str.maketrans("━●○╌✗─│·›┄‹", "=*o.x-|,>_<")
_LAYERS = "┄›‹━"  # From the bottom up. Other strokes lie below these.
_LIMITS = {
    "servers": "The servers limited this job: they were computing for {:.0%} of the time.",
    "links": "The links limited this job: they were carrying data for {:.0%} of the time.",
    "delays": "Delays limited this job: {:.0%} of the time went to waiting for slow or lost calls.",
    "master": (
        "The master limited this job: it was copying, sending, checking or computing "
        "for {:.0%} of the time."
    ),
}


def print_timeline(console: Console, report: Report) -> None:
    (_print_servers if report.streamed else _print_rounds)(console, report)
    if any(copy.phases() for copy in report.copies):
        strokes = {phase: _STROKES.get(phase, "━") for phase in report.spent_s}
        keys = "in all: " + "  ".join(
            f"{2 * strokes[name]} {name} {s:.2f} s" for name, s in report.spent_s.items()
        )
        console.print(
            keys.translate(_ASCII) if console.options.ascii_only else keys,
            style="dim",
            soft_wrap=True,
        )


def limit_sentence(report: Report) -> str:
    if not (report.limited_by and report.busy_s):
        return "This job had nothing to compute."
    share = report.busy_s[report.limited_by] / report.elapsed_s
    return _LIMITS[report.limited_by].format(min(1.0, share))


def _print_servers(console: Console, report: Report) -> None:
    """One line for each server, however many tiles it had."""
    copies: defaultdict[str, list[CopyReport]] = defaultdict(list)
    for copy in sorted(report.copies, key=_server_order):
        copies[_place(copy)].append(copy)
    margin = max(map(len, copies)) + 1
    width = max(12, min(console.width, 110) - margin - 16)

    def show(*parts: str | tuple[str, str]) -> None:
        line = Text.assemble(*parts)
        line.plain = line.plain.translate(_ASCII) if console.options.ascii_only else line.plain
        console.print(line, soft_wrap=True)

    for place, own in copies.items():
        cells = [(" ", "")] * width
        # What counted is drawn over what did not, computing over waiting, and ends over all.
        own = sorted(own, key=lambda copy: copy.fate == "used")
        spans = [(span, _LOOKS[c.fate]) for c in own if (span := _span(c, report, width))]
        parts = [(c, part) for c in own for part in _strokes(c, report, width)]
        for copy, (start, end, stroke) in sorted(parts, key=lambda each: _LAYERS.find(each[1][2])):
            cells[start : end + 1] = [(stroke, _LOOKS[copy.fate][2])] * (end + 1 - start)
        for (_, end), (stroke, tip, colour) in sorted(spans, key=lambda each: each[1][1] == "✗"):
            cells[end] = (tip, colour) if tip != stroke else cells[end]
        share = _cells_used(own) / _cells_used(report.copies)
        show(place.ljust(margin), *cells, f" {counted(len(own), 'tile'):>9} {share:4.0%}")
    show((" " * margin + _axis(report, width), "dim"))
    seen = [fate for fate in _LOOKS if any(copy.fate == fate for copy in report.copies)]
    keys = ((f"{''.join(_LOOKS[f][:2])} {f.replace('_', ' ')}  ", _LOOKS[f][2]) for f in seen)
    show(*keys, ("% of the product", "dim"))


def _cells_used(copies: Iterable[CopyReport]) -> int:
    return sum(copy.cells or 1 for copy in copies if copy.fate == "used")


def _print_rounds(console: Console, report: Report) -> None:
    places = list(map(_place, report.copies))
    width = max(12, min(console.width, 110) - max(map(len, places)) - 23)
    for round in report.rounds:
        console.print(_describe_round(round), style="bold")
        table = Table.grid(padding=(0, 1))
        table.add_column(justify="right", width=8)
        table.add_column(width=max(map(len, places)))
        for copy, place in zip(report.copies, places, strict=True):
            if copy.round == round.number:
                bar = _bar(copy, round, report, width)
                if console.options.ascii_only:
                    bar = bar.translate(_ASCII)
                fate = copy.fate.replace("_", " ")
                fate += ", late" if copy.late and copy.fate == "used" else ""
                colour = _LOOKS[copy.fate][2]
                table.add_row(f"copy {copy.index}", place, Text(bar, colour), Text(fate, colour))
        console.print(table)
    console.print(" " * (10 + max(map(len, places))) + _axis(report, width), style="dim")


def summary(report: Report) -> str:
    fates = Counter(copy.fate.replace("_", " ") for copy in report.copies)
    own = sum(copy.fate == "used" and not copy.station for copy in report.copies)
    counts = ", ".join(
        f"{count} {fate}" + f" ({own} from the master)" * bool(own and fate == "used")
        for fate, count in fates.most_common()
    )
    rounds = counted(len(report.rounds), "round")
    accuracy = (
        f"error estimate {report.error_estimate:.0e} (tolerance {report.tolerance:g})"
        if report.tolerance != 0
        else "exact"
    )
    what = "; tiles" if report.streamed else f", {rounds}; copies"
    cost = "" if report.cost is None else f"; ${report.cost:.3g} and {report.energy_j:.3g} J"
    return f"{report.elapsed_s:.2f} s{what}: {counts}; {accuracy}{cost}"


def _describe_round(round: RoundReport) -> str:
    orders = [f"{count} to {printable(station)}" for station, count in round.offload.items()]
    orders += [f"{round.local} on the master"] * bool(round.local)
    why = f"{_CAUSES[round.cause]}, {round.shortfall} short; " if round.cause in _CAUSES else ""
    return f"Round {round.number}: {why}{', '.join(orders) or 'nothing ordered'}"


def _bar(copy: CopyReport, round: RoundReport, report: Report, width: int) -> str:
    cells = [" "] * width
    if span := _span(copy, report, width):
        for start, end, stroke in _strokes(copy, report, width):
            cells[start : end + 1] = stroke * (end + 1 - start)
        cells[end := span[1]] = _LOOKS[copy.fate][1]
        deadline_s = round.deadline_at_s if copy.late else None
        if deadline_s is not None and _column(deadline_s, report, width) < end:
            cells[_column(deadline_s, report, width)] = "│"
    return "".join(cells)


def _strokes(copy: CopyReport, report: Report, width: int) -> list[tuple[int, int, str]]:
    """The first and last column of each part of a copy's bar, and its stroke."""
    stroke, span = _LOOKS[copy.fate][0], _span(copy, report, width)
    parts = [
        (_column(start_s, report, width), _column(end_s, report, width), _STROKES.get(name, stroke))
        for name, (start_s, end_s) in copy.phases().items()
    ]
    parts.sort(key=lambda part: _LAYERS.find(part[2]))
    return parts or ([(*span, stroke)] if span else [])


def _span(copy: CopyReport, report: Report, width: int) -> tuple[int, int] | None:
    if (start_s := copy.started_s) is None:
        return None
    end_s = report.elapsed_s - report.decode_s if copy.finished_s is None else copy.finished_s
    return _column(start_s, report, width), _column(max(end_s, start_s), report, width)


def _column(time_s: float, report: Report, width: int) -> int:
    return min(width - 1, int(width * time_s / report.elapsed_s))


def _axis(report: Report, width: int) -> str:
    end = f"{report.elapsed_s:.2f} s"
    return "0".ljust(width - len(end)) + end


def _place(copy: CopyReport) -> str:
    return printable(copy.server or copy.station or "master")


def _server_order(copy: CopyReport) -> tuple[str, int, str]:
    return copy.station or "", len(copy.server or ""), copy.server or ""
