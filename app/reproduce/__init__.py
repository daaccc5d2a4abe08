"""The paper's studies, for ``skydot reproduce``."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from skydot._formats import atomic
from skydot._formats.text import about_file
from skydot.files import write_rows

from . import _studies
from ._claims import ASSUMPTIONS, Claim, check_claims
from ._figures import FIGURES, draw

__all__ = ["ASSUMPTIONS", "reproduce_all"]


def studies(seed: int) -> dict[str, Callable[[], list[_studies.Row]]]:
    return {
        "figure_10": _studies.crash_penalty,
        "figure_11": _studies.weather,
        "figure_12": _studies.cost_structure,
        "figure_13": _studies.stages,
        "table_iv": _studies.table_iv,
        "figure_14": _studies.hover_cost,
        "figure_15": _studies.shortfall_probability,
        "figure_16": _studies.threshold,
        "thresholds": _studies.threshold_formula,
        "figure_17": _studies.uav_types,
        "figure_18": lambda: _studies.schemes(seed),
    }


def reproduce_all(
    folder: Path, seed: int, announce: Callable[[str], None]
) -> tuple[list[Claim], list[Path]]:
    """Solve every study and write it to ``folder``. Returns the claims and the files."""
    with about_file(folder):
        folder.mkdir(parents=True, exist_ok=True)
    atomic.check_writable(folder / "claims.csv")
    results, files = {}, []
    for name, solve in studies(seed).items():
        announce(name.replace("_", " "))
        results[name] = solve()
        files.append(folder / f"{name}.csv")
        write_rows(files[-1], results[name])
        if name in FIGURES:
            files.append(folder / f"{name}.png")
            with atomic.replacing(files[-1]) as file:
                draw(name, results[name], file)

    claims = check_claims(results)
    files.append(folder / "claims.csv")
    write_rows(
        files[-1], [asdict(each) | {"assumptions": " ".join(each.assumptions)} for each in claims]
    )
    return claims, files
