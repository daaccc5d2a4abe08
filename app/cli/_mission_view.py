"""A mission in the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.console import Console

from skydot.report.mission_text import (
    EXPENSE_COLUMNS,
    EXPENSES_FOOTNOTE,
    expenses,
    findings,
    headline,
    warnings,
)

from ._output import new_table, print_table, printable

if TYPE_CHECKING:
    from skydot.missions import Mission
    from skydot.planner import Scenario


def print_mission(console: Console, scenario: Scenario, mission: Mission) -> None:
    console.print(printable(f"{scenario.name}: {headline(mission)}"), style="bold")
    table = new_table("For each job", "cause", *(f">{name}" for name in EXPENSE_COLUMNS))
    *causes, total = expenses(mission)
    for cause in causes:
        table.add_row(*cause)
    table.add_row(*total, style="bold")
    print_table(console, table)
    console.print(EXPENSES_FOOTNOTE, style="dim")
    console.print()
    for line in findings(scenario, mission):
        console.print(printable(line))
    for line in warnings(scenario, mission):
        console.print(printable(line), style="yellow")
