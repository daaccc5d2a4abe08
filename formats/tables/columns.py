"""Named columns of a table of measurements, with their units."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from .cells import (
    float_or_nan,
    is_statistic,
    is_total,
    is_value,
    label_of,
    looks_numeric,
    with_decimal_points,
)
from .delimited import DECIMAL_PAIR
from .doubts import Doubt
from .table import Row, Table
from .units import TIME, Quantity, Unit, duration_s, words

_METRIC = r"(metric|variable|parameter|element|measure(ment)?|field|datatype|quantity)( name| id)?"
_VALUE = r"((metric|data|observed)[ .])?(value|val|reading|wert)"
_FLAGGED = re.compile(r"<? ?(\d[\d.,]*) ?[s*E]?")  # Stations mark estimates, and their least speed.
_MOST_METRICS, _MOST_NOTES, _SAMPLE = 200, 500, 200


class Reading(NamedTuple):
    """``value`` is NaN if ``text`` is no number. ``text`` is None in a row of the wrong length."""

    line: int
    text: str | None
    value: float


class Measured(NamedTuple):
    """``readings`` are as written, and ``factors`` bring each to seconds or metres a second."""

    readings: list[Reading]
    factors: list[float]
    unit: str
    guessed: bool


@dataclass(frozen=True)
class Columns:
    table: Table
    names: list[str]  # Empty if the file has no header.

    @staticmethod
    def of(table: Table) -> "Columns":
        rows, header = table.rows, table.header
        if header is None and table.separator == "," and table.notes and _is_one_column(rows):
            rows = [Row(row.line, [",".join(row.cells)]) for row in rows]
            table, header = replace(table, rows=rows, separator=";"), Row(0, table.notes[-1:])
        elif header is None and all(len(c) == 2 and c[0].endswith((":", "=")) for _, c in rows):
            header = Row(0, ["metric", "value"])
        elif header is None and len(rows) > 1 and _heads(rows[0].cells, rows[1].cells):
            table, header = replace(table, rows=rows[1:]), rows[0]
        return Columns(table, header.cells if header else [])

    @property
    def rows(self) -> list[Row]:
        return self.table.rows

    @cached_property
    def width(self) -> int:
        widths = Counter(len(row.cells) for row in self.rows[:_SAMPLE])
        return len(self.names) or widths.most_common(1)[0][0]

    def name(self, place: int) -> str:
        return self.names[place] if self.names else str(place + 1)

    def where(self, line: int) -> str:
        return f"{self.table.counts} {line}"

    def matching(self, pattern: str) -> list[int]:
        return [n for n, name in enumerate(self.names) if re.search(pattern, words(name))]

    def legend(self, place: int) -> str:
        """What the file says of a column, besides its name."""
        name, units = re.escape(self.name(place)), self.table.units
        starts = rf"""^\W*{name}["']?(\s*[=:–,;\t(\[]|\s+-|\s\s|\s(?=.*[(\[]))|\({name}\)"""
        alike = sum(each.lower() == self.name(place).lower() for each in self.names)  # MM and mm.
        flags = re.IGNORECASE * (alike == 1)
        notes = self.table.notes[:_MOST_NOTES] if self.names and name else []
        own = [note for note in notes if re.search(starts, note[:400], flags)]
        said = [re.sub(name, " ", note, count=1, flags=flags) for note in own]
        return " ".join([*said[:2], *units[place : place + 1]])

    def unit(self, place: int, quantity: Quantity, subject: str) -> Unit | None:
        """From the name, the units row, the legend, or a title that speaks of the ``subject``."""
        own = [self.name(place), *self.table.units[place : place + 1], self.legend(place)]
        if unit := next(filter(None, map(quantity.in_text, own)), None):
            scaled = quantity.in_text(f"{own[-1]} ({unit.name})")  # The legend may add "in tenths".
            return unit if unit not in quantity.units.values() else scaled or unit
        others = {name.lower() for n, name in enumerate(self.names) if n != place}
        titles = [
            note
            for note in self.table.notes[:_MOST_NOTES]
            if re.search(rf"\bunits?\b|einheit|values|{subject}", words(note[:400]))
            and re.split(r"[=:]|\s\s", note.strip("# "))[0].strip().lower() not in others
        ]
        found = set(filter(None, map(quantity.in_text, titles)))
        return found.pop() if len(found) == 1 else None

    def texts(self, place: int) -> list[str | None]:
        """A row of totals gives its label, so that it is never taken for a measurement."""
        width, summaries = self.width, self.summaries
        return [
            summaries.get(row.line) or (row.cells[place] if len(row.cells) == width else None)
            for row in self.rows
        ]

    @cached_property
    def summaries(self) -> dict[int, str]:
        """By line, the labels of totals anywhere and of statistics at the end."""
        labels = [(row.line, label_of(row.cells)) for row in self.rows]
        found = {line: label for line, label in labels if is_total(label)}
        while labels and (is_statistic(labels[-1][1]) or labels[-1][0] in found):
            found.update([labels.pop()])
        repeated = {label for _, label in labels if is_statistic(label)}  # Then it is a name.
        found = {line: label for line, label in found.items() if label not in repeated}
        return found if labels and self.width > 1 else {}

    def weights_doubt(self, place: int) -> list[Doubt]:
        """A histogram's rows are not single measurements."""
        counts = [n for n in self.matching("^(count|frequency|occurrences)$") if n != place]
        return [
            Doubt(f"counted each row once, not by {self.name(n)!r}; repeat rows to weigh them")
            for n in counts[:1]
        ]

    def share_of_values(self, place: int) -> float:
        step = math.ceil(len(self.rows) / _SAMPLE)
        cells = ["".join(row.cells[place : place + 1]) for row in self.rows[::step]]
        return sum(map(is_value, cells)) / len(cells)

    def readings(self, place: int) -> list[Reading]:
        texts = self.texts(place)
        return self._readings(texts, [text or "" for text in texts])

    def measured(self, place: int, quantity: Quantity, known: Unit | None) -> Measured:
        """A cell's own unit comes first, then its row's, then ``known``."""
        texts, beside = self.texts(place), self._unit_column(place)
        numbers, units = [], list[Unit | None]()
        for row, text in zip(self.rows, texts, strict=True):
            number, unit = text or "", None
            if not looks_numeric(number):
                seconds = duration_s(number) if quantity is TIME else None
                if quantity is not TIME and (flagged := _FLAGGED.fullmatch(number)):
                    number = flagged[1]
                elif seconds is not None:
                    number, unit = f"{seconds:.9e}", TIME.usual
                else:
                    number, unit = quantity.in_cell(number) or (number, None)
            if not unit and beside is not None and text:
                unit = quantity.in_text(row.cells[beside])
            numbers.append(number)
            units.append(unit)
        readings = self._readings(texts, numbers)
        own = list(dict.fromkeys(filter(None, units)))
        known = known or (own[0] if len(own) == 1 else None)
        rest = known or quantity.usual
        bare = any(u is None and abs(r.value) > 0 for u, r in zip(units, readings, strict=True))
        names = dict.fromkeys(each.name for each in own + [rest] * (bare or not own))
        factors = [(unit or rest).factor for unit in units]
        return Measured(readings, factors, " and ".join(names), not known and (bare or not own))

    def metrics(self) -> Iterator[tuple["Columns", int]]:
        """In long form, one column names the metric and another has its value. Here each metric
        is a table of its own, whose column of values bears its name."""
        names = self.matching(f"^{_METRIC}$") or self.matching("^(name|key|type|sensor|entity id)$")
        values = self.matching(f"^{_VALUE}$")
        if not names or len(values) != 1:
            return
        by_metric: defaultdict[str, list[Row]] = defaultdict(list)
        for row in self.rows:
            if len(row.cells) == self.width:
                by_metric[row.cells[names[-1]]].append(row)
        (place,) = values
        for metric, rows in by_metric.items() if len(by_metric) <= _MOST_METRICS else ():
            renamed = [*self.names[:place], metric, *self.names[place + 1 :]]
            yield Columns(replace(self.table, rows=rows), renamed), place

    def _readings(self, texts: list[str | None], numbers: list[str]) -> list[Reading]:
        lines = [row.line for row in self.rows]
        numbers = with_decimal_points(numbers, lines, self.table.separator)
        return list(map(Reading, lines, texts, map(float_or_nan, numbers)))

    def _unit_column(self, place: int) -> int | None:
        stem = re.escape(words(re.sub(r"[._ ]value$", "", self.name(place))))
        return next(iter(self.matching(rf"^({stem}[ .])?(units?( code)?|uom|einheit)$")), None)


def _is_one_column(rows: list[Row]) -> bool:
    """Under a single name, 0,4 is one number."""
    return any(len(row.cells) == 2 for row in rows) and all(
        len(row.cells) == 1 or DECIMAL_PAIR.fullmatch(",".join(row.cells)) for row in rows
    )


def _heads(first: list[str], second: list[str]) -> bool:
    """Whether a row with some numbers in it is a header all the same."""
    named = [a for a, b in zip(first, second, strict=False) if is_value(b) and not is_value(a)]
    return len(first) == len(second) and sum(len(each) > 3 for each in named) >= max(
        2, len(first) / 2
    )
