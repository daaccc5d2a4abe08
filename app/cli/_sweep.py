"""``skydot plan --sweep``."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import skydot
from skydot._base.words import figure

from ._output import console_for, new_table, print_json, print_table, printable
from ._progress import progress_bar

_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"
_MOST_STEPS = 10_000
_MEASURE_FOR = {"cost": "cost", "energy": "energy_j", "latency": "mean_latency_s"}


def run_sweep(
    scenario: "skydot.Scenario",
    texts: list[str],
    methods: str | None,
    options: dict[str, Any],
    table: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    console, values = console_for(as_json), dict(map(_parse, texts))
    if len(values) < len(texts):
        raise skydot.InputError("--sweep names a key twice; join its values by commas")
    names = None if methods is None else [each.strip() for each in methods.split(",")]
    with progress_bar("Planning") as progress:
        found = skydot.sweep(scenario, values, names, progress=progress, **options)

    timed = any(row["mean_latency_s"] for row in found.rows)
    measures = {"cost": ">$", "energy_j": ">J"} | (
        {"mean_latency_s": ">mean s", "p99_latency_s": ">p99 s"} if timed else {}
    )
    if limited := any(row["on_time_probability"] is not None for row in found.rows):
        measures["on_time_probability"] = ">on time"
    keys = (printable(key.rpartition(".")[2]) for key in found.keys)
    shown = new_table(
        "For the whole mission", *keys, "method", *measures.values(), "reserves", "subscribes to"
    )
    for row in found.rows:
        figures = ("" if row[name] is None else figure(row[name]) for name in measures)
        texts = [
            *(str(row[key]) for key in found.keys),
            row["method"],
            *figures,
            row["uav_types"] or "refused",
            (row["subscriptions"] or "")[:40],
        ]
        shown.add_row(*map(printable, texts))
    print_table(console, shown)
    if limited and any(row["method"] != "adaptive" for row in found.rows):
        console.print("Only the adaptive method heeds the time limit.", style="yellow")
    for error in dict.fromkeys(filter(None, (row["error"] for row in found.rows))):
        console.print(printable(f"Refused: {error}"), style="yellow")
    if any(row["status"] == "time_limit" for row in found.rows):
        console.print(
            "The time limit was reached, so some plans may not be the best.", style="yellow"
        )
    if table is not None:
        found.save(table)
    if plot is not None:
        found.plot(plot, _MEASURE_FOR[scenario.objective.minimise] if timed else "cost")
    for path in filter(None, (table, plot)):
        console.print(printable(f"Wrote {path}"), soft_wrap=True)
    if as_json:
        print_json({"format": 1, "keys": list(found.keys), "rows": found.rows})


def _parse(text: str) -> tuple[str, list[Any]]:
    from skydot.planner.internal import parse_change

    key, _, values = (each.strip() for each in text.partition("="))
    if not key or not values:
        raise skydot.InputError(f"--sweep must be like KEY=1,2,5 or KEY=0:3:0.5, got {text!r}")
    if found := re.fullmatch(":".join([_NUMBER] * 3), values):
        first, last, step = map(Decimal, found.groups())
        if not step or not 0 <= (last - first) / step < _MOST_STEPS:
            raise skydot.InputError(
                f"--sweep {text!r}: the step must lead from first to last "
                f"within {_MOST_STEPS:,} steps"
            )
        kind = int if all(each.lstrip("+-").isdecimal() for each in found.groups()) else float
        return key, [kind(first + n * step) for n in range(int((last - first) / step) + 1)]
    if isinstance(listed := parse_change(f"{key}=[{values}]")[1], list):
        return key, listed
    return key, [parse_change(f"{key}={each}")[1] for each in values.split(",")]
