"""Writing a report as one file that needs nothing else."""

import base64
import io
import json
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from skydot._formats import atomic
from skydot._formats.text import about_file

from . import _figures
from ._content import Drawing, Page, Section, Series
from ._pairs import difference_text, paired_differences
from .quantiles import QUANTILES, meaningful_quantiles

_DRAWINGS = {
    "distribution": _figures.draw_latencies,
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
            "rows": _rows(section),
            "baseline": section.baseline,
            "differences": _differences(section),
            "job": next(each.timeline.job for each in section.series if each.timeline),
            "streams": any(each.timeline and each.timeline.streamed for each in section.series),
            "images": {
                name: _images(partial(draw, section.series), figures / f"setting-{number}-{name}")
                for name, draw in _DRAWINGS.items()
            },
        }
        for number, section in enumerate(page.sections, 1)
    ]
    names = page.figure_names or [f"sweep-{n + 1}" for n in range(len(page.figures))]
    leading = {
        caption: _images(draw, figures / name)
        for name, (caption, draw) in zip(names, page.figures.items(), strict=True)
    }
    source = (resources.files(__package__) / "report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    configuration = json.dumps(page.configuration, indent=1, ensure_ascii=False)
    template = environment.from_string(source)
    html = template.render(
        page=page, sections=sections, figures=leading, configuration=configuration
    )
    with atomic.replacing(path) as file:
        file.write(html.encode(errors="replace"))


def _images(draw: Drawing, stem: Path) -> dict[str, str]:
    """Saves the figure. Gives it for both widths, as addresses of images in which nothing runs."""
    with warnings.catch_warnings(action="ignore"):  # Such as of letters that the font lacks.
        wide = draw(False)
        for ending in ("pdf", "png", "svg"):
            with atomic.replacing(stem.with_suffix(f".{ending}")) as file:
                file.write(content := _rendered(wide, ending))
        svgs = {"wide": content, "narrow": _rendered(draw(True), "svg")}
    return {
        name: "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
        for name, svg in svgs.items()
    }


def _rendered(figure: Figure, ending: str) -> bytes:
    figure.savefig(content := io.BytesIO(), format=ending, dpi=200)
    return content.getvalue()


def _differences(section: Section) -> list[dict[str, Any]]:
    baseline = next((each for each in section.series if each.name == section.baseline), None)
    rows = []
    for each in section.series:
        if baseline and each is not baseline:
            row = each.summary
            if row.get("versus") != baseline.name:  # Only an experiment's rows have differences.
                row = paired_differences(each.jobs, baseline.jobs)
            low, high = row["mean_difference_low_s"] or 0, row["mean_difference_high_s"] or 0
            verdict = "slower" if low > 0 else "faster" if high < 0 else "no clear difference"
            cells = [difference_text(row, name) for name in ("mean", "p95")]
            rows.append({"name": each.name, "cells": cells, "verdict": verdict})
    return rows


def _clear_winner(section: Section) -> Series | None:
    """The series that was faster than each other one on the same jobs, beyond the 95% interval."""
    if section.baseline is None or len(section.series) < 2:  # Otherwise the jobs are not the same.
        return None
    best = min(section.series, key=lambda each: each.summary["mean_s"])
    others = (each for each in section.series if each is not best)
    leads_s = (paired_differences(each.jobs, best.jobs)["mean_difference_low_s"] for each in others)
    return best if all((each or 0) > 0 for each in leads_s) else None


def _rows(section: Section) -> list[dict[str, Any]]:
    series, winner = section.series, _clear_winner(section)
    summaries = [each.summary for each in series]
    measured = all(row["worst_error"] is not None for row in summaries)
    # Skydot 0.2 did not record setbacks, and a share of only the later jobs would mislead.
    recorded = all("fallback" in job for each in series for job in each.jobs)
    setbacks = ("fallback", "refused") if recorded and "fallback_share" in summaries[0] else ()

    def quantile(row: Mapping[str, Any], name: str) -> dict[str, Any]:
        if name not in meaningful_quantiles(row["jobs"]):
            return {"value": "–", "interval": "too few jobs"}
        low, high = row[f"{name}_low_s"], row[f"{name}_high_s"]
        interval = "" if low is None else f"at least {low:.3g}"
        if low is not None and high is not None:
            interval = f"{low:.3g} to {high:.3g}"
        return {"value": f"{row[f'{name}_s']:.3g}", "interval": interval}

    return [
        {
            "name": each.name,
            "best": each is winner,
            "tuned": row.get("tuned", ""),
            "quantiles": {name: quantile(row, name) for name in QUANTILES},
            "others": {
                "wasted work": f"{row['wasted_work']:.0%}",
                "data MB": _amount(row["bytes"] / 1e6),
                "energy J": _amount(row["energy_j"]),
            }
            | {key: f"{row[f'{key}_share']:.0%}" for key in setbacks}
            | ({"worst error": f"{row['worst_error']:.1e}"} if measured else {}),
        }
        for each, row in zip(series, summaries, strict=True)
    ]


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
