"""From a file's content, of whatever kind, to its tables."""

from skydot._formats.code_pages import Legacy
from skydot._formats.text import PathLike, decoded
from skydot._formats.unpacking import Content, check_no_part, choose, read_content, split_source

from .delimited import split_text
from .documents import parse_json, tables_in
from .layout import find_tables
from .ping import is_ping_log, ping_table
from .sheets import is_parquet, is_workbook, parquet_table, workbook_tables
from .table import Table


def read_tables(source: PathLike) -> list[Table]:
    """``FILE:NAME`` picks a sheet, a list in JSON, or a file in an archive."""
    return tables_of(read_content(*split_source(source)))


def tables_of(content: Content) -> list[Table]:
    if is_workbook(content.raw):
        return workbook_tables(content)
    tables = [parquet_table(content.raw)] if is_parquet(content.raw) else None
    tables = tables or tables_in_text(decoded(content.raw))
    if content.part is None:
        return tables
    if not (names := [table.name for table in tables if table.name]):
        check_no_part(content.part)
    name = choose(content.file_name, names, content.part, "list")
    return [table for table in tables if table.name == name]


def tables_in_text(text: str) -> list[Table]:
    if (document := parse_json(text)) is not None:
        tables = tables_in(document)
    elif is_ping_log(text):
        tables = [ping_table(text)]
    else:
        tables = find_tables(split_text(text), text.split("\n"))
    for table in tables:
        table.legacy = isinstance(text, Legacy)
    return tables
