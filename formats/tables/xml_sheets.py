"""Finding the formulas and errors in workbooks that are made of XML: ``.xlsx`` and ``.ods``."""

import re
from collections.abc import Iterator
from functools import lru_cache
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from skydot._formats.nesting import MOST_LEVELS, NestingError
from skydot._formats.unpacking import check_unpacked_size

from .formulas import BYTES_PER_CELL, MarkedCells, Saved

_SHOWN_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")


def scan_xlsx(archive: ZipFile) -> dict[str, list[MarkedCells]]:
    """The formulas and errors of each sheet, by the sheet's name."""
    paths, sheets, wants_calculating = linked_paths(archive, "workbook.xml"), {}, False
    for name, element in _elements(archive, "xl/workbook.xml", "sheet", "calcPr"):
        attributes = _attributes(element)
        if name == "calcPr":
            on_load, on_save = attributes.get("fullCalcOnLoad"), attributes.get("calcOnSave")
            wants_calculating = on_load in ("1", "true") or on_save in ("0", "false")
        elif attributes.get("id") in paths:
            sheets[attributes["name"]] = paths[attributes["id"]]
    # Excel records the order in which it calculated the formulas.
    calculated = not wants_calculating or "xl/calcChain.xml" in archive.namelist()
    return {name: list(_xlsx_areas(archive, path, calculated)) for name, path in sheets.items()}


def linked_paths(archive: ZipFile, workbook: str) -> dict[str, str]:
    """The files that an Excel workbook links to, by the identifiers of the links."""
    present = {path.lower().replace("\\", "/"): path for path in archive.namelist()}
    paths = {}
    for _, link in _elements(archive, present[f"xl/_rels/{workbook}.rels"], "Relationship"):
        target = "xl/" + link.get("Target", "").lower().lstrip("/").removeprefix("xl/")
        if target in present:
            paths[link.get("Id", "")] = present[target]
    return paths


def _xlsx_areas(archive: ZipFile, path: str, calculated: bool) -> Iterator[MarkedCells]:
    row, height, width = -1, 0, 0
    for _, cells in _elements(archive, path, "row"):
        # A row or cell that does not give its place follows the one before it.
        row, column = int(cells.get("r", row + 2)) - 1, -1
        for cell in cells:
            row, column = _place(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
            parts = {_local_name(part.tag): part for part in cell}
            if parts:
                height, width = max(height, row + 1), max(width, column + 1)
            if cell.get("t") == "e":
                yield MarkedCells(Saved.ERROR, row, column)
            elif (formula := parts.get("f")) is not None:
                value = parts["v"].text or "" if "v" in parts else None
                if not value and "is" not in parts and (value is None or cell.get("t") != "str"):
                    saved = Saved.NOTHING
                else:
                    placeholder = value in ("0", "") and not calculated
                    saved = Saved.PLACEHOLDER if placeholder else Saved.RESULT
                last_row, last_column = row, column
                if formula.get("t") == "array" and "ref" in formula.attrib:
                    last_row, last_column = _place(formula.attrib["ref"].rpartition(":")[2])
                yield MarkedCells(saved, row, column, last_row - row + 1, last_column - column + 1)
    # The library fills in the whole rectangle around a sheet's cells, however few they are.
    check_unpacked_size(BYTES_PER_CELL * height * width)


def _place(reference: str) -> tuple[int, int]:
    """The row and column, from 0, of a reference like B3."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column_number(letters) - 1


@lru_cache(maxsize=1 << 14)
def _column_number(letters: str) -> int:
    return sum((ord(each) - ord("@")) * 26**n for n, each in enumerate(letters.upper()[::-1]))


def scan_ods(archive: ZipFile) -> dict[str, list[MarkedCells]]:
    """The formulas and errors of each sheet, by the sheet's name."""
    sheets, areas, row = {}, list[MarkedCells](), 0
    for name, element in _elements(archive, "content.xml", "table", "table-row"):
        if name == "table":
            sheets[_attributes(element).get("name", "")], areas, row = areas, [], 0
            continue
        rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            attributes = _attributes(cell)
            columns = int(attributes.get("number-columns-repeated", 1))
            if saved := _saved_in_ods(cell, attributes):
                height = int(attributes.get("number-matrix-rows-spanned", rows))
                width = int(attributes.get("number-matrix-columns-spanned", columns))
                areas.append(MarkedCells(saved, row, column, height, width))
            column += columns
        row += rows
    return sheets


def _saved_in_ods(cell: Element, attributes: dict[str, str]) -> Saved | None:
    """A program that calculates a formula also saves the text that the cell shows."""
    if any(_local_name(key) == "value-type" and value == "error" for key, value in cell.items()):
        return Saved.ERROR
    if "formula" not in attributes:
        return None
    if (shown := cell.find("{*}p")) is not None:
        return Saved.ERROR if _SHOWN_ERROR.fullmatch("".join(shown.itertext())) else Saved.RESULT
    values = [value for key, value in attributes.items() if key.endswith("value")]
    if not values:
        return Saved.NOTHING
    return Saved.PLACEHOLDER if values[0] in ("0", "") else Saved.RESULT


def _elements(archive: ZipFile, path: str, *names: str) -> Iterator[tuple[str, Element]]:
    """The elements with these names, in any namespace. Each is emptied after it has been seen."""
    depth = 0
    with archive.open(path) as file:
        for event, element in iterparse(file, ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MOST_LEVELS:
                raise NestingError
            if event == "end" and (name := _local_name(element.tag)) in names:
                yield name, element
                element.clear()


def _attributes(element: Element) -> dict[str, str]:
    return {_local_name(key): value for key, value in element.items()}


@lru_cache(maxsize=256)
def _local_name(name: str) -> str:
    return name.rpartition("}")[2]
