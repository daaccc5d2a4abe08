"""Text as rows of cells: any common separator, comments, and rules drawn with dashes."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

from skydot._base.errors import InputError

from .cells import EXPONENT, is_amount, is_value, looks_numeric
from .empty_cells import restore_empty_cells
from .table import Row

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 100
_DECIMAL_WORD = re.compile(rf"[+-]?\d+(,\d+)?{EXPONENT}")
DECIMAL_PAIR = re.compile(rf"[+-]?(0|[1-9]\d*),\d+{EXPONENT}")
_NOT_WHOLE = re.compile(r"^-0,|,0\d")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None})
# Full-width letters and digits.
_TYPOGRAPHY |= {
    0xFEE0 + n: chr(n) for n in range(0x21, 0x7F) if chr(n).isalnum() or chr(n) in ".-+"
}
_COMMENT = re.compile(r'\s*("?#(?![A-Z/0]+[!?]|N/A|[,;\t"])#*(Fields:)?|//|% )')
_RULE = re.compile(r"(?=.*([-=─_]{4}|\| ?:?--))[-=─_+|:┼\s]+")
# Where spaces separate, these still belong to the number before them.
_ATTACHED = re.compile(
    r"(?<=\d) (?=([mµun]?s(ecs?)?|m/s|km/h|[mk]ph|kts?|knots|[ap]\.?m\.?)( |$))", re.IGNORECASE
)


class Lines(NamedTuple):
    """Each kind in the file's order. Comments are without their marks."""

    rows: list[Row]
    separator: str
    comments: dict[int, str]


def split_text(text: str) -> Lines:
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    lines, comments = text.split("\n"), {}
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's hint.
    for number, line in enumerate(lines):
        if mark := _COMMENT.match(line):
            comments[number + 1], lines[number] = line[mark.end() :].strip(), ""
        elif _RULE.fullmatch(line) or (declared and not number):
            comments[number + 1] = lines[number] = ""
    separator = declared[1] if declared else _guess_separator(lines)
    attach = separator == " " and not re.search(r"(?im)(^| )units?( |$)", text[:2000])
    if attach := attach and bool(_ATTACHED.search(text.replace("\n", " "))):
        lines = [_ATTACHED.sub("\xa0", line) for line in lines]
    rows = [row for row in _split(lines, separator) if row.line not in comments]
    if separator == " ":
        restore_empty_cells(rows, lines)
    for row in rows if attach else ():
        row.cells[:] = [cell.replace("\xa0", " ") for cell in row.cells]
    return Lines(rows, separator, comments)


def header_splits(line: str, separator: str) -> Iterable[list[str]]:
    """The ways to read a header that was typed by hand, the likeliest first."""
    for each in dict.fromkeys([separator, *_SEPARATORS]):
        yield _split([line], each)[0].cells
    yield re.split(r" {2,}", line.strip())
    yield re.split(r" +(?![(\[])", line.strip())


def _guess_separator(lines: list[str]) -> str:
    """Judged on the lines that have values, since titles and footers are written freely."""
    ends = lines[-20 * _SAMPLE_LINES :]
    sample = [re.sub(r'"[^"]*"', _unquoted, line).strip() for line in ends if line.strip()]
    sample = sample[-_SAMPLE_LINES:]
    having = {
        each: [s for s in sample if each in s and any(is_value(c.strip()) for c in s.split(each))]
        for each in _SEPARATORS
    }
    for separator, own in having.items():
        plain = sum(separator not in line and _is_mostly_values(line) for line in sample)
        among_numbers = any(looks_numeric(line.replace(separator, " ")) for line in own)
        if among_numbers or 2 * len(own) > max(plain, *map(len, having.values())):
            words = [word for line in own for word in line.split()]
            spaced = len(words) > len(own) and all(map(_DECIMAL_WORD.fullmatch, words))
            if separator == "," and not spaced and _is_one_column(own, lines):
                return "\t"
            return " " if separator == "," and spaced else separator
    values = [line for line in sample if _is_mostly_values(line)]
    alone = sum(" " not in line or is_amount(line) for line in values)
    if 2 * alone > len(values):
        return "\t"
    if values or any(is_value(word) for line in sample for word in line.split()):
        return " "
    return next((each for each in _SEPARATORS if sample and each in sample[-1]), "\t")


def _unquoted(quoted: re.Match[str]) -> str:
    return "0" if is_value(quoted[0].strip('" ')) else "x"


def _is_mostly_values(line: str) -> bool:
    words = line.split()[:20]
    return 2 * sum(map(is_value, words)) > len(words) or is_value(line)


def _is_one_column(sample: list[str], lines: list[str]) -> bool:
    """1,5 could be two whole numbers, but nobody writes those as 1,05 or -0,5."""
    if all(is_amount(line) and re.search(r"^0,|,0\d|,\d ?[a-z]", line) for line in sample[:1]):
        return all(is_amount(line) and line.count(",") == 1 and "." not in line for line in sample)
    pairs = [line.strip() for line in lines if "," in line and is_value(line.split(",")[0].strip())]
    return all(map(DECIMAL_PAIR.fullmatch, pairs)) and any(map(_NOT_WHOLE.search, pairs))


def _split(lines: Iterable[str], separator: str) -> list[Row]:
    trimmed = (line.strip() if separator == " " else line for line in lines)
    try:
        reader = csv.reader(
            (line + "\n" for line in trimmed), delimiter=separator, skipinitialspace=True
        )
        return [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"{separator!r} cannot separate values") from None
