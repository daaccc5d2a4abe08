"""An experiment's tables and report, made afresh from its journal."""

import json
import math
from pathlib import Path
from typing import Any

from skydot._base import atomic
from skydot._base.words import counted
from skydot.coding import Code
from skydot.files import write_rows
from skydot.report import Page, Section, Series, summarise, write_report
from skydot.runtime import CopyReport, Report, RoundReport

from ._cells import Cell, Experiment
from ._journal import Entry, Journal

_HIDDEN = ("cell", "report", "fallback", "refused")
_NOTICEABLE = 0.05


def write_outputs(experiment: Experiment, journal: Journal, folder: Path) -> list[dict[str, Any]]:
    """Write the CSV files, traces and report. Returns the summary's rows."""
    config = experiment.config
    jobs, summary, sections, number = [], [], [], 0
    for place, cells in enumerate(experiment.settings(), 1):
        entries = []
        for cell in cells:
            entries.append([journal.entries[number, job] for job in range(1, config.jobs + 1)])
            number += 1
            columns = cell.setting.columns() | {
                "scheme": cell.scheme.label,
                "k": cell.code.threshold,
            }
            jobs += [
                columns | {k: v for k, v in each.items() if k not in _HIDDEN}
                for each in entries[-1]
            ]
            summary.append(columns | summarise(entries[-1]) | _setbacks(entries[-1]))
        sections.append(_section(cells, entries))
        for order, series in enumerate(sections[-1].series, 1):
            assert series.timeline is not None
            (folder / "traces").mkdir(exist_ok=True)
            with atomic.replacing(folder / f"traces/setting-{place}-scheme-{order}.json") as file:
                file.write(json.dumps(series.timeline.to_trace()).encode())

    write_rows(folder / "jobs.csv", jobs)
    write_rows(folder / "summary.csv", summary)
    clock = "simulated" if config.simulate else "on Ray"
    notes = [
        f"{counted(config.jobs, 'job')} for each scheme, {clock}, "
        f"on the same draws (seed {config.seed})."
    ]
    if not config.simulate:
        notes.append(
            "Each server computes for real, then holds its result until the drawn service time."
        )
    notes.append(
        "Energy is modelled from the times and bytes, with the powers in the configuration."
    )
    write_report(
        Page(config.name, [*cautions(summary), *notes], sections, journal.description),
        folder / "report.html",
        folder / "figures",
    )
    return summary


def cautions(summary: list[dict[str, Any]]) -> list[str]:
    """A scheme that the master has to rescue can look fast, since the master does not straggle."""
    return [
        f"Warning: under {row['scheme']} ({row['stragglers']}; {row['size']}) the master finished "
        f"{row['fallback_share']:.0%} of jobs by itself"
        + f", and {row['refused_share']:.0%} had k results that did not decode"
        * bool(row["refused_share"])
        + ". Those times are not the scheme's."
        for row in summary
        if (row["fallback_share"] or 0) >= _NOTICEABLE
    ]


def _setbacks(entries: list[Entry]) -> dict[str, float | None]:
    """Skydot 0.2 did not record them."""
    known = [each for each in entries if "fallback" in each]
    return {
        f"{key}_share": sum(each[key] for each in known) / len(known) if known else None
        for key in ("fallback", "refused")
    }


def _section(cells: list[Cell], entries: list[list[Entry]]) -> Section:
    """The timeline is of the job that was hardest on the schemes together."""
    kept = [job for job, entry in enumerate(entries[0]) if entry["report"]]
    hardest = max(kept, key=lambda job: sum(own[job]["latency_s"] for own in entries))
    setting = cells[0].setting
    series = [
        Series(cell.scheme.label, own, _report(own[hardest]["report"], cell.code))
        for cell, own in zip(cells, entries, strict=True)
    ]
    shape = "×".join(map(str, setting.shape))
    facts = (
        f"{shape}, {counted(setting.servers, 'server')}, s = {setting.cut.s}, t = {setting.cut.t}"
    )
    return Section(f"Stragglers: {setting.stragglers}", facts, series)


def _report(stored: dict[str, Any], code: Code) -> Report:
    fields: dict[str, Any] = {
        key: math.nan if value is None else value
        for key, value in stored.items()
        if key != "format"
    }
    fields["code"] = code
    fields["smallest_error_detected"] = stored["smallest_error_detected"]
    fields["rounds"] = tuple(RoundReport(**each) for each in stored["rounds"])
    fields["copies"] = tuple(CopyReport(**each) for each in stored["copies"])
    return Report(**fields)
