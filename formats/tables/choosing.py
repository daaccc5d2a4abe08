"""Which column of which table is meant."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skydot._base.checks import suggestion
from skydot._base.errors import InputError

from .columns import Columns
from .doubts import AmbiguityError, Doubt
from .table import Table
from .units import Quantity, words

_MOST_LISTED = 20


class Column(NamedTuple):
    columns: Columns
    place: int

    @property
    def name(self) -> str:
        return self.columns.name(self.place)

    @property
    def values(self) -> float:
        """About how many it has."""
        return self.columns.share_of_values(self.place) * len(self.columns.rows)

    def __str__(self) -> str:
        """Like "'speed', lines 2 to 9"."""
        table = self.columns.table
        name = repr(self.name) if self.columns.names else f"column {self.name}"
        return f"{name}{table.name and f' in {table.name!r}'}, {table.span}"


@dataclass(frozen=True)
class Wanted:
    """``names`` are patterns for a column's name in lower-case words, the likeliest first.

    Columns that fit ``unless`` are about the thing, not the thing: its direction, flag or peak.
    """

    what: str
    names: Sequence[str]
    unless: str = "$^"
    quantity: Quantity | None = None
    possible: Callable[[Column], bool] = lambda _: True


def find_column(
    tables: Sequence[Table], name: str | None, wanted: Wanted
) -> tuple[Column, list[str]]:
    """The one that is named or evident, and the names of any that came second."""
    wide = sorted(map(Columns.of, reversed(tables)), key=lambda each: -len(each.rows))
    if name and name.isdecimal() and not any(name in each.names for each in wide):
        return Column(wide[0], find_named(wide[0], name)), []
    every = [Column(each, place) for each in wide for place in range(each.width)]
    metrics = [Column(*each) for columns in wide for each in columns.metrics()]
    if name:
        return _named(every + metrics, name, wanted), []
    tiers = [found for found in _tiers(every + metrics, wanted) if found]
    if not tiers:
        return _unnamed(wide[0], metrics, wanted), []
    best = _only(_narrowed(tiers[0]), wanted)
    rivals = (e for tier in tiers for e in tier if e.columns is best.columns and e != best)
    likely = (e.name for e in rivals if not re.search(wanted.unless, _about(e)) and e.values)
    return best, list(dict.fromkeys(likely))


def find_named(columns: Columns, name: str) -> int:
    """A column by its name, in any case, or by its number from 1."""
    for fold in (str, str.casefold):
        places = [n for n, each in enumerate(columns.names) if fold(each) == fold(name.strip())]
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are called {name!r}; give the number of one")
        if places:
            return places[0]
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= columns.width:
        return int(name) - 1
    raise _unknown(name, columns.names)


def _named(every: list[Column], name: str, wanted: Wanted) -> Column:
    def bare(text: str) -> str:
        return re.sub(r"\s*[(\[].*", "", text).casefold()

    for fold in (str, str.casefold, bare):
        if found := [each for each in every if fold(each.name) == fold(name.strip())]:
            return _only(_narrowed(found), wanted)
    raise _unknown(name, [each.name for each in every if each.columns.names])


def _unknown(name: str, names: list[str]) -> InputError:
    hint = suggestion(name, names) if names else "there is no header, so give a number"
    return InputError(f"no column is called {name!r}; {hint}")


def _about(column: Column) -> str:
    return words(f"{column.name} {column.columns.legend(column.place)}"[:400])


def _tiers(every: list[Column], wanted: Wanted) -> Iterator[list[Column]]:
    """By name, by legend, by unit alone, and at last by a name that says it is something else."""
    named = [each for each in every if each.columns.names and wanted.possible(each)]
    told = [(each, words(each.name), _about(each)) for each in named if each.values]
    plain = [each for each in told if not re.search(wanted.unless, each[1])]
    for pattern in wanted.names:
        yield [each for each, name, _ in plain if re.search(pattern, name)]
    plain = [each for each in plain if not re.search(wanted.unless, each[2])]
    yield [each for each, _, about in plain if re.search(wanted.names[0], about)]
    if quantity := wanted.quantity:
        yield [each for each, _, about in plain if quantity.in_text(about)]
        yield [each for each, *_ in plain if _has_unit_in_cells(each, quantity)]
    for pattern in wanted.names[:-1]:
        yield [each for each in named if re.search(pattern, words(each.name))]


def _has_unit_in_cells(column: Column, quantity: Quantity) -> bool:
    rows, place = column.columns.rows[:20], column.place
    return any(quantity.in_cell(cell) for row in rows for cell in row.cells[place : place + 1])


def _narrowed(found: list[Column]) -> list[Column]:
    """Not those that are mostly empty, or in a small table of metadata."""
    if len({each.name for each in found}) == 1 < len({e.columns.table.name for e in found}):
        return [each for each in found if each.values > 1] or found  # Sheets for each month.
    most = max(each.values for each in found)
    return [each for each in found if 2 * each.values > most] or found


def _only(found: list[Column], wanted: Wanted) -> Column:
    if len(found) == 1:
        return found[0]
    if len({each.name for each in found}) > 1:
        names = " or ".join(dict.fromkeys(repr(each.name) for each in found[:_MOST_LISTED]))
        raise AmbiguityError(Doubt(f"{wanted.what} could be {names}; say which with", "column"))
    if all(each.columns is found[0].columns for each in found):
        problem = f"{len(found)} columns are called {found[0].name!r}"
        raise AmbiguityError(Doubt(f"{problem}; give", "column", " a number"))
    problem = f"{wanted.what} could be {' or '.join(map(str, found[:_MOST_LISTED]))}"
    if len({each.columns.table.name for each in found}) > 1:
        raise InputError(f"{problem}; name one as FILE:NAME")
    raise AmbiguityError(Doubt(f"{problem}; keep one table, or give a number with", "column"))


def _unnamed(columns: Columns, metrics: list[Column], wanted: Wanted) -> Column:
    """The only column, or the only one that has plain numbers and no name for something else."""
    if columns.width == 1:
        return Column(columns, 0)
    places = columns.matching("^values?$") if columns.names else range(columns.width)
    numeric = [n for n in places if any(each.value >= 0 for each in columns.readings(n)[:50])]
    possible = [each for n in numeric if wanted.possible(each := Column(columns, n))]
    if len(possible) == 1 and len(metrics) < 2:
        return possible[0]
    names = [each.name for each in metrics] or list(map(columns.name, range(columns.width)))
    listed = ", ".join(names[:_MOST_LISTED] + ["…"] * (len(names) > _MOST_LISTED))
    raise AmbiguityError(Doubt(f"say which column is {wanted.what} with", "column", f": {listed}"))
