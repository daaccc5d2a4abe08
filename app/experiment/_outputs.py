"""An experiment's CSV files, traces and report, made afresh from its record."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skydot._base.words import counted
from skydot._formats import atomic
from skydot.coding import Uncoded
from skydot.files import write_rows
from skydot.report import Drawing, Page, Section, Series, difference_text, write_report
from skydot.report.quantiles import meaningful_quantiles
from skydot.runtime import CopyReport, Report, RoundReport
from skydot.runtime.internal import chrome_trace

from ._tables import SettingJobs, cautions


def write(
    description: dict[str, Any],
    groups: list[SettingJobs],
    summary: list[dict[str, Any]],
    sweeps: Mapping[str, Drawing],
    folder: Path,
) -> None:
    config = description["config"]
    (folder / "traces").mkdir(exist_ok=True)
    for place, group in enumerate(groups, 1):
        for order, stored in enumerate(_hardest_job(group), 1):
            with atomic.replacing(folder / f"traces/setting-{place}-scheme-{order}.json") as file:
                file.write(json.dumps(chrome_trace(stored)).encode())
    write_rows(folder / "jobs.csv", [row for group in groups for row in group.job_rows()])
    write_rows(folder / "summary.csv", summary)
    sections = [
        Section(f"Stragglers: {each.title}", each.facts, series(each), each.baseline)
        for each in groups
    ]
    notes = [*cautions(summary), *_notes(config)]
    page = Page(config["name"], notes, sections, description | {"cells": "…"}, figures=sweeps)
    write_report(page, folder / "report.html", folder / "figures")


def brief(rows: list[dict[str, Any]]) -> list[list[str]]:
    """One setting's summary as text, under a header."""
    measured = rows[0]["worst_error"] is not None
    times = [*meaningful_quantiles(rows[0]["jobs"]), "mean"]

    def cells(row: dict[str, Any]) -> list[str]:
        shares = (row[key] for key in ("wasted_work", "fallback_share"))
        return [
            row["scheme"],
            *(f"{row[f'{name}_s']:#.3g}".rstrip(".") for name in times),
            "" if row["scheme"] == row["versus"] else _difference(row),
            *("" if each is None else f"{each:.0%}" for each in shares),
            *([f"{row['worst_error']:.0e}"] if measured else []),
        ]

    versus = f"mean vs {rows[0]['versus']}"
    header = ["scheme", *(f"{name} s" for name in times), versus, "wasted", "fallback"]
    return [header + ["error"] * measured, *map(cells, rows)]


def _difference(row: dict[str, Any]) -> str:
    value, _ = difference_text(row, "mean")
    if row["mean_difference_high_s"] is None:
        return value
    half = row["mean_difference_high_s"] - row["mean_difference_s"]
    return f"{value} ± {half:.{len(value.partition('.')[2])}f}"


def series(group: SettingJobs) -> list[Series]:
    timelines = map(_report, _hardest_job(group))
    return [
        Series(scheme, group.jobs[scheme], timeline, row)
        for scheme, timeline, row in zip(group.jobs, timelines, group.summary, strict=True)
    ]


def _notes(config: dict[str, Any]) -> list[str]:
    clock = "simulated" if config["simulate"] else "on Ray"
    jobs = counted(config["jobs"], "job")
    notes = [f"{jobs} for each scheme, {clock}, on the same draws (seed {config['seed']})."]
    if not config["simulate"]:
        notes.append("Each server computes for real, and takes as long as its stragglers say.")
    if config.get("tune"):
        notes.append("Time-outs and other open keys were tuned on other draws.")
    return [*notes, "Energy is modelled from times, bytes and the powers in the configuration."]


def _hardest_job(group: SettingJobs) -> list[dict[str, Any]]:
    """Each scheme's report of the job that was hardest on them together, among those kept."""
    kept = [job for job in zip(*group.jobs.values(), strict=True) if job[0]["report"]]
    hardest = max(kept, key=lambda job: sum(each["latency_s"] for each in job))
    return [each["report"] for each in hardest]


def _report(stored: dict[str, Any]) -> Report:
    fields: dict[str, Any] = {
        key: math.nan if value is None else value
        for key, value in stored.items()
        if key not in ("format", "limited_by", "spent_s")
    }
    fields["code"] = Uncoded()  # A timeline does not show it, and a user's own is not stored.
    fields |= {key: stored.get(key) for key in ("smallest_error_detected", "schedule", "busy_s")}
    fields["rounds"] = tuple(RoundReport(**each) for each in stored["rounds"])
    fields["copies"] = tuple(CopyReport(**each) for each in stored["copies"])
    return Report(**fields)
