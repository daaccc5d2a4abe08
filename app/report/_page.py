"""Writing a report as one file that needs nothing else."""

import base64
import io
import json
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from skydot._base import atomic
from skydot._base.text import about_file

from . import _figures
from ._content import QUANTILES, Page, Series, summarise

_DRAWINGS = {
    "distribution": _figures.distribution,
    "quantiles": _figures.quantiles,
    "timeline": _figures.timelines,
}


def write_report(page: Page, path: Path, figures: Path) -> None:
    """Write the page, and its figures as SVG, PDF and PNG into the folder ``figures``."""
    with about_file(figures):
        figures.mkdir(exist_ok=True)
    sections = [
        {
            "title": section.title,
            "facts": section.facts,
            "rows": _rows(list(section.series)),
            "job": next(each.timeline.job for each in section.series if each.timeline),
            "images": {
                name: _save(draw(section.series), figures / f"setting-{number}-{name}")
                for name, draw in _DRAWINGS.items()
            },
        }
        for number, section in enumerate(page.sections, 1)
    ]
    source = (resources.files(__package__) / "report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    configuration = json.dumps(page.configuration, indent=1, ensure_ascii=False)
    template = environment.from_string(source)
    html = template.render(page=page, sections=sections, configuration=configuration)
    with atomic.replacing(path) as file:
        file.write(html.encode(errors="replace"))


def _save(figure: Figure, stem: Path) -> str:
    """Returns the SVG as an address for an image, in which nothing can run."""
    with warnings.catch_warnings(action="ignore"):  # Such as of letters that the font lacks.
        for ending in ("pdf", "png", "svg"):
            figure.savefig(content := io.BytesIO(), format=ending, dpi=200)
            with atomic.replacing(stem.with_suffix(f".{ending}")) as file:
                file.write(content.getvalue())
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _rows(series: list[Series]) -> list[dict[str, Any]]:
    summaries = [summarise(each.jobs) for each in series]

    def quantile(row: dict[str, Any], name: str) -> dict[str, Any]:
        low, high = row[f"{name}_low_s"], row[f"{name}_high_s"]
        return {
            "value": f"{row[f'{name}_s']:.3g}",
            "interval": f"{low or 0:.3g} to {'?' if high is None else format(high, '.3g')}",
            "best": len(series) > 1
            and row[f"{name}_s"] == min(each[f"{name}_s"] for each in summaries),
        }

    return [
        {
            "name": each.name,
            "quantiles": [quantile(row, name) for name in QUANTILES],
            "others": [
                f"{row['wasted_work']:.0%}",
                f"{row['bytes'] / 1e6:.3g}",
                f"{row['energy_j']:,.0f}" if row["energy_j"] >= 100 else f"{row['energy_j']:.3g}",
                "–" if row["worst_error"] is None else f"{row['worst_error']:.1e}",
            ],
        }
        for each, row in zip(series, summaries, strict=True)
    ]
