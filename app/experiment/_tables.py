"""An experiment's jobs, set out by setting and scheme, and the rows that sum them up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from skydot._base.words import counted, size_name
from skydot.report import paired_differences, summarise

from ._journal import Entries, Entry
from ._sweeping import filled

_HIDDEN = "cell", "report", "k", "cut", "tuned", "fallback", "refused"
_AXES = "stragglers", "size", "servers", "s", "t"
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class SettingJobs:
    """One setting. Every scheme has the same jobs, in the same order."""

    columns: dict[str, Any]
    jobs: dict[str, list[Entry]]
    baseline: str

    @property
    def title(self) -> str:
        return filled(self.columns["stragglers"], self.columns)

    @property
    def facts(self) -> str:
        columns = self.columns
        swept = [f"{key} = {value}" for key, value in columns.items() if key not in _AXES]
        swept.append(f"built-in codes with s = {columns['s']} and t = {columns['t']}")
        size = columns["size"].replace("x", "×")
        return ", ".join([size, counted(columns["servers"], "server"), *swept])

    def job_rows(self) -> Iterator[dict[str, Any]]:
        for scheme, own in self.jobs.items():
            first = self._first_columns(scheme)
            yield from (first | {k: v for k, v in job.items() if k not in _HIDDEN} for job in own)

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each scheme."""
        return list(map(self._summary_row, self.jobs))

    def _summary_row(self, scheme: str) -> dict[str, Any]:
        own = self.jobs[scheme]
        known = [each for each in own if "fallback" in each]  # Skydot 0.2 did not record it.
        shares = {
            f"{key}_share": sum(each[key] for each in known) / len(known) if known else None
            for key in ("fallback", "refused")
        }
        tuned = ", ".join(f"{key} {value}" for key, value in own[-1].get("tuned", {}).items())
        return (
            self._first_columns(scheme)
            | summarise(own)
            | shares
            | {"versus": self.baseline}
            | paired_differences(own, self.jobs[self.baseline])
            | {"tuned": tuned}
        )

    def _first_columns(self, scheme: str) -> dict[str, Any]:
        first = self.jobs[scheme][0]
        k = first.get("k") or (first["report"] and first["report"]["code"]["threshold"])
        cut: dict[str, int] = first.get("cut", {})
        return self.columns | cut | {"scheme": scheme, "k": k}


def groups(description: dict[str, Any], entries: Entries) -> Iterator[SettingJobs]:
    """A run that was cut off has only the jobs that all schemes of a setting finished."""
    config, cells = description["config"], description["cells"]
    count = len(config["schemes"])
    for start in range(0, len(cells), count):
        numbers = {cells[n]["scheme"]: n for n in range(start, start + count)}
        jobs = range(1, config["jobs"] + 1)
        if done := [job for job in jobs if all((n, job) in entries for n in numbers.values())]:
            yield SettingJobs(
                {key: value for key, value in cells[start].items() if key != "scheme"},
                {scheme: [entries[n, job] for job in done] for scheme, n in numbers.items()},
                config.get("baseline") or next(iter(numbers)),
            )


def varied_keys(own: list[SettingJobs]) -> list[str]:
    """The swept ones first."""
    keys = sorted(own[0].columns, key=lambda key: (key in _AXES, key == "stragglers"))
    return [key for key in keys if any(e.columns[key] != own[0].columns[key] for e in own)]


def on_an_axis(key: str, value: Any) -> Any:
    """Square sizes as numbers."""
    name = size_name(value.split("x")) if key == "size" else value
    return int(name) if key == "size" and name.isdigit() else name


def cautions(summary: list[dict[str, Any]]) -> list[str]:
    """A scheme that the master has to rescue can look fast, since the master does not straggle."""
    return [
        f"Warning: under {row['scheme']} ({filled(row['stragglers'], row)}; {row['size']}) the "
        f"master finished {row['fallback_share']:.0%} of jobs by itself"
        + f", and {row['refused_share']:.0%} had k results that did not decode"
        * bool(row["refused_share"])
        + ". Those times are not the scheme's."
        for row in summary
        if (row["fallback_share"] or 0) >= _NOTICEABLE
    ]
