"""Tables in spreadsheets and Parquet files."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from skydot._base.errors import InputError
from skydot._base.extras import library
from skydot._base.unpacking import ARCHIVE_DAMAGE, Content, check_unpacked_size, choose

from .delimited import Lines
from .documents import cell_text
from .layout import find_tables
from .table import Row, Table

PARQUET_MAGIC = b"PAR1"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 60
_CELL = rb"""\br=["']([A-Z]{1,7})(\d{1,10})["'][^>]{0,200}(?<!/)>"""


def is_workbook(raw: bytes) -> bool:
    zipped = raw.startswith(b"PK\x03\x04") and re.search(rb"xl/workbook\.|content\.xml", raw)
    return bool(zipped) or raw.startswith(_OLD_EXCEL_MAGIC)


def is_parquet(raw: bytes) -> bool:
    return raw.startswith(PARQUET_MAGIC) and b"\0" in raw


def workbook_tables(content: Content) -> list[Table]:
    """Of the sheet that is named, or of all that have any. Formulas give their saved values."""
    from python_calamine import CalamineWorkbook

    _check_size(content.raw)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.raw))
        names = book.sheet_names
        if content.part is not None:
            names = [choose(content.file_name, names, content.part, "sheet")]
        grids = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
        for name, row, column in _cells_without_values(content.raw):
            if grid := grids.get(name):
                grid += [[] for _ in range(row + 1 - len(grid))]
                for each in grid if column >= len(grid[0]) or not grid[row] else ():
                    each += [""] * (max(column + 1, len(grid[0])) - len(each))
                grid[row][column] = "#ERROR!"
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError(f"the spreadsheet cannot be read: {error}") from None
    tables, problem = [], InputError("the file has no data")
    for name, grid in grids.items():
        rows = [Row(n, list(map(_sheet_text, row))) for n, row in enumerate(grid, 1)]
        try:
            own = find_tables(Lines(rows, "\t", {}))
        except InputError as error:
            problem = error
            continue
        for table in own:
            table.name, table.counts = name, "row"
        tables += own
    if not tables:
        raise problem
    return tables


def read_parquet(raw: bytes) -> Any:
    """An Arrow table, without the columns in which pandas keeps an index that has no name."""
    arrow, parquet = library("pyarrow"), library("pyarrow.parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(raw))
        facts = file.metadata
        groups = map(facts.row_group, range(facts.num_row_groups))
        stored_bytes = sum(group.total_byte_size for group in groups)
        check_unpacked_size(max(8 * facts.num_rows * facts.num_columns, stored_bytes))
        table = file.read()
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"the Parquet file cannot be read: {error}") from None
    return table.drop_columns([n for n in table.column_names if n.startswith("__index_level_")])


def parquet_table(raw: bytes) -> Table:
    table = read_parquet(raw)
    if not table.num_rows or not table.num_columns:
        raise InputError("the file has no data")
    check_unpacked_size(_BYTES_PER_CELL * table.num_rows * table.num_columns)
    columns = [list(map(cell_text, column.to_pylist())) for column in table.columns]
    rows = [Row(n, list(cells)) for n, cells in enumerate(zip(*columns, strict=True), 1)]
    return Table(rows, Row(0, table.column_names), counts="row")


def _sheet_text(value: Any) -> str:
    """Spreadsheets keep all numbers as floats, and show whole ones as such."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return cell_text(int(value) if whole else value)


def _check_size(raw: bytes) -> None:
    """The reader fills in the whole rectangle around a sheet's cells, however few they are."""
    if raw.startswith(_OLD_EXCEL_MAGIC):
        return
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_unpacked_size(sum(each.file_size for each in archive.infolist()))
            for name in archive.namelist():
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                    check_unpacked_size(_BYTES_PER_CELL * _cells_spanned(archive.read(name)))
    except ARCHIVE_DAMAGE as error:
        raise InputError(f"the spreadsheet cannot be read: {error}") from None


def _cells_spanned(sheet: bytes) -> int:
    rows = columns = 0
    for found in re.finditer(_CELL, sheet):
        rows, columns = max(rows, int(found[2])), max(columns, _column_number(found[1]))
    return rows * columns


def _cells_without_values(raw: bytes) -> Iterator[tuple[str, int, int]]:
    """Errors, and formulas never worked out. The reader gives them as empty, like a margin."""
    if b"xl/workbook.xml" not in raw:
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        files = {each.get("Id"): each.get("Target", "").rpartition("/")[2] for each in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if (path := f"xl/worksheets/{files.get(link)}") not in archive.namelist():
                continue
            for cell in re.finditer(_CELL + rb"(.{0,9999}?)</c>", archive.read(path), re.DOTALL):
                unsolved = b"<f" in cell[3] and not re.search(rb'<v>[^<]|t="str"', cell[0])
                if unsolved or b't="e"' in cell[0]:
                    yield sheet.get("name", ""), int(cell[2]) - 1, _column_number(cell[1]) - 1


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**n for n, letter in enumerate(reversed(letters)))
