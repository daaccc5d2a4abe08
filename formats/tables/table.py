"""A table, whatever kind of file it came from."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    """``rows`` are the body. A header with numbers in it cannot be told apart, and stays there."""

    rows: list[Row]
    header: Row | None = None
    separator: str = "\t"
    name: str = ""  # Of its sheet, or its place in a document.
    counts: str = "line"  # What the rows' numbers are of.
    header_is_comment: bool = False
    units: list[str] = field(default_factory=list)  # What other rows of the header say.
    notes: list[str] = field(default_factory=list)  # The file's titles, legends and comments.
    titled: bool = False
    footer: list[Row] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)  # Lines with separators but no values.
    blanks: list[int] = field(default_factory=list)  # Lines with nothing at all.
    legacy: bool = False  # From a code page.

    @property
    def span(self) -> str:
        return span(self.counts, self.rows)


def span(counts: str, rows: list[Row]) -> str:
    """Like "lines 2 to 9"."""
    first, last = rows[0].line, rows[-1].line
    plural = "entries" if counts == "entry" else f"{counts}s"
    return f"{counts} {first}" if first == last else f"{plural} {first} to {last}"
