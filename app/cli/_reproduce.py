"""``skydot reproduce``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.padding import Padding
from rich.text import Text

from ._options import JsonOption
from ._output import console_for, print_json, printable

_COLOURS = {
    "reproduced": "green",
    "reproduced under an assumption": "yellow",
    "not reproduced": "red",
}


def reproduce(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for plots and CSV.")
    ] = Path("reproduction"),
    seed: Annotated[int, typer.Option(min=0, help="For the random scheme of figure 18.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Redraw the paper's studies by solving them, and check each of its claims."""
    from skydot.reproduce import ASSUMPTIONS, reproduce_all

    console = console_for(as_json)
    with console.status("Solving") as status:
        claims, files = reproduce_all(output, seed, lambda name: status.update(f"Solving {name}"))

    console.print("Assumptions, where the paper gives no value", style="bold")
    for name, text in ASSUMPTIONS.items():
        console.print(
            Padding(Text.assemble((f"{name}: ", "bold"), text), (0, 0, 0, 2), expand=False)
        )
    for claim in claims:
        console.print(Text.assemble("\n", (f"{claim.section} ", "bold"), claim.claim))
        verdict = Text.assemble((claim.label, _COLOURS[claim.verdict]), f". {claim.finding}")
        console.print(Padding(verdict, (0, 0, 0, 2), expand=False))
    counts = [
        f"{sum(each.verdict == verdict for each in claims)} {verdict}" for verdict in _COLOURS
    ]
    console.print(f"\n{', '.join(counts)}.", style="bold")
    console.print(printable(f"Wrote {len(files)} files to {output}"), soft_wrap=True)
    if as_json:
        listed = [asdict(claim) for claim in claims]
        print_json({"assumptions": ASSUMPTIONS, "claims": listed, "files": list(map(str, files))})
