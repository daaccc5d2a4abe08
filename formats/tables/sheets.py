"""Tables in spreadsheets and Parquet files."""

import io
import re
import zipfile
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.extras import library
from skydot._formats.unpacking import Content, check_unpacked_size, choose

from .binary_sheets import scan_xls, scan_xlsb
from .delimited import Lines
from .documents import cell_text
from .formulas import BYTES_PER_CELL, MarkedCells, mark_missing
from .layout import find_tables
from .table import Row, Table
from .xml_sheets import scan_ods, scan_xlsx

PARQUET_MAGIC = b"PAR1"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    zipped = raw.startswith(b"PK\x03\x04") and re.search(rb"xl/workbook\.|content\.xml", raw)
    return bool(zipped) or raw.startswith(_OLD_EXCEL_MAGIC)


def is_parquet(raw: bytes) -> bool:
    return raw.startswith(PARQUET_MAGIC) and b"\0" in raw


def workbook_tables(content: Content) -> list[Table]:
    """Of the sheet that is named, or of all that have any. Formulas give their saved values."""
    from python_calamine import CalamineWorkbook

    zipped = not content.raw.startswith(_OLD_EXCEL_MAGIC)
    try:
        areas = _scan_archive(content.raw) if zipped else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content.raw))
        names = book.sheet_names
        if not zipped:
            areas = dict(zip(names, scan_xls(content.raw), strict=True))
        if content.part is not None:
            names = [choose(content.file_name, names, content.part, "sheet")]
        grids = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        raise InputError(f"the spreadsheet cannot be read: {error}") from None
    tables, problem = [], InputError("the file has no data")
    for name, grid in grids.items():
        mark_missing(grid, areas.get(name, []), name)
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
    check_unpacked_size(BYTES_PER_CELL * table.num_rows * table.num_columns)
    columns = [list(map(cell_text, column.to_pylist())) for column in table.columns]
    rows = [Row(n, list(cells)) for n, cells in enumerate(zip(*columns, strict=True), 1)]
    return Table(rows, Row(0, table.column_names), counts="row")


def _sheet_text(value: Any) -> str:
    """Spreadsheets keep all numbers as floats, and show whole ones as such."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return cell_text(int(value) if whole else value)


def _scan_archive(raw: bytes) -> dict[str, list[MarkedCells]]:
    """The formulas and errors in each sheet of a zipped workbook, whose size is checked too."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked_size(sum(each.file_size for each in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return scan_xlsx(archive)
        return scan_xlsb(archive) if "xl/workbook.bin" in archive.namelist() else scan_ods(archive)
