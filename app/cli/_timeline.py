"""A job's report in the terminal."""

from __future__ import annotations

from collections import Counter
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
    "cancelled": ("─", "─", "bright_black"),
}
_CAUSES = {
    "deadline": "the deadline passed",
    "failure": "a server failed",
    "wrong_result": "a result was wrong",
    "accuracy": "the copies were too alike",
    "too_few": "too few were ordered",
}
_ASCII = str.maketrans("━●○╌✗─│", "=*o.x-|")


def print_timeline(console: Console, report: Report) -> None:
    places = [printable(copy.server or copy.station or "master") for copy in report.copies]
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
    end = f"{report.elapsed_s:.2f} s"
    console.print(
        " " * (10 + max(map(len, places))) + "0".ljust(width - len(end)) + end, style="dim"
    )


def summary(report: Report) -> str:
    fates = Counter(copy.fate.replace("_", " ") for copy in report.copies)
    counts = ", ".join(f"{count} {fate}" for fate, count in fates.most_common())
    rounds = counted(len(report.rounds), "round")
    accuracy = (
        f"error estimate {report.error_estimate:.0e} (tolerance {report.tolerance:g})"
        if report.tolerance != 0
        else "exact"
    )
    return f"{report.elapsed_s:.2f} s, {rounds}; copies: {counts}; {accuracy}"


def _describe_round(round: RoundReport) -> str:
    orders = [f"{count} to {printable(station)}" for station, count in round.offload.items()]
    orders += [f"{round.local} on the master"] * bool(round.local)
    why = f"{_CAUSES[round.cause]}, {round.shortfall} short; " if round.cause in _CAUSES else ""
    return f"Round {round.number}: {why}{', '.join(orders) or 'nothing ordered'}"


def _bar(copy: CopyReport, round: RoundReport, report: Report, width: int) -> str:
    def column(time_s: float) -> int:
        return min(width - 1, int(width * time_s / report.elapsed_s))

    cells = [" "] * width
    if copy.started_s is not None:
        stroke, tip, _ = _LOOKS[copy.fate]
        end_s = report.elapsed_s - report.decode_s if copy.finished_s is None else copy.finished_s
        start, end = column(copy.started_s), column(max(end_s, copy.started_s))
        cells[start : end + 1] = stroke * (end - start) + tip
        if copy.late and round.deadline_at_s is not None and column(round.deadline_at_s) < end:
            cells[column(round.deadline_at_s)] = "│"
    return "".join(cells)
