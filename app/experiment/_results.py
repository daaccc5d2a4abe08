"""What an experiment found."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skydot import report
from skydot._base.cards import card, grid
from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.words import aligned, counted
from skydot._formats.text import PathLike

from . import _outputs, _tables
from ._cells import Experiment
from ._journal import Entries, ExperimentJournal, read_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {
    "mean_s": "mean latency (s)",
    "p50_s": "median latency (s)",
    "p95_s": "p95 latency (s)",
    "p99_s": "p99 latency (s)",
    "wasted_work": "work beyond the plain product's",
    "bytes": "bytes moved for a job",
    "energy_j": "energy of a job (J)",
    "worst_error": "worst error",
    "fallback_share": "share of jobs that the master finished",
    "refused_share": "share of jobs with a refused set",
}
_MOST_SHOWN = 6  # Settings, in a notebook.


class Results:
    """An experiment's jobs and their summary, from `run_experiment` or `load_results`."""

    def __init__(self, description: dict[str, Any], entries: Entries) -> None:
        self.description, self.entries = description, entries
        self._groups = list(_tables.groups(description, entries))
        if not self._groups:
            raise InputError("no job has been run under every scheme yet")

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each scheme in each setting, for ``pandas.DataFrame``."""
        return [row for group in self._groups for row in group.summary]

    @cached_property
    def jobs(self) -> list[dict[str, Any]]:
        """A row for each job of each scheme, for ``pandas.DataFrame``."""
        return [row for group in self._groups for row in group.job_rows()]

    def plot(
        self, path: PathLike | None = None, *, key: str | None = None, measure: str = "p95_s"
    ) -> "Figure":
        """A measure against ``key``, by default the first that was varied.

        ``measure`` is mean_s, p50_s, p95_s, p99_s, wasted_work, bytes, energy_j, worst_error,
        fallback_share or refused_share. Bars are 95% intervals; with too few jobs, a triangle
        stands for the upper end. If nothing was varied, it draws each scheme's latencies.

        It gives a Matplotlib figure, and with a ``path`` also saves it as PNG, SVG or PDF.
        """
        if measure not in _MEASURES:
            hint = suggestion(str(measure), list(_MEASURES))
            raise InputError(f"no measure is called {measure!r}; {hint}")
        varied = _tables.varied_keys(self._groups)
        if key is not None and key not in varied:
            hint = suggestion(str(key), varied) if varied else "give it in the experiment's sweep"
            raise InputError(f"{key!r} was not varied; {hint}")
        if not varied:
            return report.saved(report.draw_latencies(_outputs.series(self._groups[0])), path)
        return report.saved(self._against(key or varied[0], measure), path)

    def save(self, folder: PathLike) -> None:
        """Write the record, CSV files, figures and ``report.html`` into a new or empty folder."""
        with ExperimentJournal(Path(folder), self.description) as journal:
            if any(self.entries.get(key) != entry for key, entry in journal.entries.items()):
                raise InputError(f"{folder}: holds the results of another run; name another folder")
            for key, entry in self.entries.items():
                if key not in journal.entries:
                    journal.add(entry)
        self._write(Path(folder))

    def __repr__(self) -> str:
        config = self.description["config"]
        return f"<Results of {config['name']!r}: {self._size()}>"

    def __str__(self) -> str:
        tables = [f"{aligned([[title]])}\n{aligned(rows)}" for title, rows in briefs(self)]
        cautions = [aligned([[text]]) for text in _tables.cautions(self.summary)]
        return "\n\n".join([repr(self), *tables, *cautions])

    def _repr_html_(self) -> str:
        tables = [grid(*each) for each in islice(briefs(self), _MOST_SHOWN)]
        notes = {"ran": self._size()} | {
            f"warning {number}": text.removeprefix("Warning: ")
            for number, text in enumerate(_tables.cautions(self.summary)[:_MOST_SHOWN], 1)
        }
        if more := len(self._groups) - len(tables):
            notes["not shown"] = f"{counted(more, 'setting')}; see summary and plot()"
        return card(self.description["config"]["name"], notes) + "".join(tables)

    def _size(self) -> str:
        first = self._groups[0]
        clock = "simulated" if self.description["config"]["simulate"] else "on Ray"
        parts = {"setting": self._groups, "scheme": first.jobs, "job": first.jobs[first.baseline]}
        return " × ".join(counted(len(own), noun) for noun, own in parts.items()) + f", {clock}"

    def _against(self, key: str, measure: str, narrow: bool = False) -> "Figure":
        if all(row[measure] is None for row in self.summary):
            raise InputError(f"these results have no {measure}; simulated jobs have no errors")
        keys = [key, *(each for each in _tables.varied_keys(self._groups) if each != key)]
        stem = measure.removesuffix("_s")
        rows = [
            {name: _tables.on_an_axis(name, row[name]) for name in keys}
            | {"method": row["scheme"], measure: row[measure]}
            | {"interval": (row.get(f"{stem}_low_s"), row.get(f"{stem}_high_s"))}
            for row in self.summary
        ]
        return report.draw_sweep(rows, keys, measure, _MEASURES[measure], narrow)

    def _write(self, folder: Path) -> None:
        sweeps = {
            f"p95 latency against {key}, with 95% intervals.": partial(self._against, key, "p95_s")
            for key in _tables.varied_keys(self._groups)[:2]
            if key != "stragglers"
        }
        _outputs.write(self.description, self._groups, self.summary, sweeps, folder)


def load_results(folder: PathLike) -> Results:
    """The results in an experiment's folder, also of a run that is going on or was cut off."""
    return Results(*read_folder(Path(folder)))


def write_outputs(experiment: Experiment, journal: Results, folder: Path) -> list[dict[str, Any]]:
    """Write the CSV files, traces and report. Returns the summary's rows."""
    journal._write(folder)  # noqa: SLF001
    return journal.summary


def briefs(results: Results) -> Iterator[tuple[str, list[list[str]]]]:
    """For each setting, its title and a short table."""
    for group in results._groups:  # noqa: SLF001
        yield f"{group.title}; {group.facts}", _outputs.brief(group.summary)
