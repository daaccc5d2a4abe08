"""Values that stand for no measurement."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from skydot._base.errors import InputError

from .cells import MISSING_WORDS, UNCALCULATED, float_or_nan
from .columns import Columns

_NINES = re.compile(r"99+(\.9+|\.0)?")
_SAYS_MISSING = re.compile(
    r"missing|no.?data|fill.?value|not available|fehl|ontbrek|manquant", re.I
)
_MISSING = {
    "",
    "m",
    "mm",
    "missing",
    ".",
    "//",
    "///",
    "////",
    "***",
    "****",
    "*****",
    *MISSING_WORDS,
}

_STATES_MARK = re.compile(
    r"(?:missing(?: value| data| code)?|no.?data(?:.value)?|fill.?value) ?[:=] ?(\d+(?:\.\d+)?)"
    r"|(\d+(?:\.\d+)?) ?(?:=|means|marks|indicates|for) ?(?:a )?(?:missing|no.?data)",
    re.IGNORECASE,
)
_LEAST_STATED = 50  # A smaller number is more likely a count of missing values.

# Reasons for leaving a row out, which callers tell apart.
MARK = "a mark for missing"
NEGATIVE = "negative"
NOT_A_NUMBER = "not a number"
WRONG_LENGTH = "wrong number of columns"


class LeftOut(NamedTuple):
    where: str
    value: str
    reason: str


def why_unreadable(columns: Columns, line: int, text: str | None) -> str:
    if text is None:
        return WRONG_LENGTH
    if line in columns.summaries:
        return "a row that sums up others"
    if text == UNCALCULATED:
        return "uncalculated; recalculate the workbook and save it"
    return "missing" if text.lower() in _MISSING else NOT_A_NUMBER


def given_marks(text: str | None) -> set[float] | None:
    if text is None:
        return None
    marks = set() if text.strip().lower() == "none" else set(map(float_or_nan, text.split(",")))
    if any(each != each for each in marks):
        raise InputError(f"--missing takes numbers like 99,999.9, or none, got {text!r}")
    return marks


def find_marks(
    columns: Columns, values: Iterable[float], is_mark: Callable[[float, float, int], bool]
) -> set[float]:
    """Those that the file declares, and runs of nines that stand out.

    ``is_mark`` is given such a value, the largest ordinary one, and how often it comes.
    """
    notes = (note for note in columns.table.notes if _SAYS_MISSING.search(note))
    said = (float(each) for note in notes for each in re.findall(r"-?\d+(?:\.\d+)?", note[:400]))
    marks = {each for each in said if re.fullmatch(r"(\d)\1[.\d]*", f"{each:g}") and each > 77}
    stated = (found for note in columns.table.notes for found in _STATES_MARK.findall(note[:400]))
    marks |= {mark for found in stated if (mark := float("".join(found))) >= _LEAST_STATED}
    counts = Counter(each for each in values if each >= 0 and each not in marks)
    nines = {each for each in counts if _NINES.fullmatch(str(each))}
    largest = max(counts.keys() - nines, default=0)
    return marks | {each for each in nines if is_mark(each, largest, counts[each])}
