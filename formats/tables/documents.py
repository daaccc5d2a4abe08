"""Tables in JSON and JSON Lines: lists of records, of rows or of values, and columns by name."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from skydot._base.errors import InputError
from skydot._formats.nesting import NestingError, parse_within_limit
from skydot._formats.unpacking import check_unpacked_size

from .cells import looks_like_data
from .table import Row, Table

_BYTES_PER_CELL = 16
_GAP = re.compile(r"\s*,?\s*")


def parse_json(text: str) -> Any:
    """None if it is plainly something else. JSON Lines give a list."""
    text = text.strip()
    if not text.startswith(("{", "[")):
        return None
    decoder, documents, place = json.JSONDecoder(), [], 0
    try:
        while place < len(text):
            document, place = parse_within_limit(decoder.raw_decode, text, place)
            documents.append(document)
            gap = _GAP.match(text, place)
            place = gap.end() if gap else place
    except NestingError:
        raise
    except ValueError as error:
        if re.match(r'\{\s*["\']|\[\s*(\{|\[.*,|"|[-\d.]+\s*,)', text[:200]):
            raise InputError(f"not valid JSON: {error}") from None
        return None
    if len(documents) == 1:
        return documents[0]
    return documents if all(isinstance(each, dict | list) for each in documents) else None


def tables_in(document: Any) -> list[Table]:
    """Lists at the same path, such as each run's samples, are one table."""
    found: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    notes: list[str] = []
    _search(document, "", found, notes)
    tables = [_table(name, records, notes) for name, records in found.items() if any(records)]
    if not tables:
        raise InputError("this JSON has no list of values or records")
    return tables


def cell_text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _search(node: Any, path: str, found: dict[str, list[Any]], notes: list[str]) -> None:
    own = path.rpartition(".")[2]
    if isinstance(node, list):
        if node and all(isinstance(each, list) and _are_plain(each) for each in node):
            found[path] += _records(node, None)
            return
        for each in node:
            if not isinstance(each, list):
                found[path].append(dict(_flat(each, "")) if isinstance(each, dict) else {own: each})
            for inner_path, inner in _lists_in(each, path):
                _search(inner, inner_path, found, [])
    elif isinstance(node, dict):
        columns = {k: v for k, v in node.items() if isinstance(v, list) and _are_plain(v)}
        rows = node.get("data", node.get("rows", node.get("values")))
        if "columns" in columns and isinstance(rows, list) and all(type(r) is list for r in rows):
            found[path] += _records(rows, list(map(str, columns["columns"])))
        elif _is_frame(node):
            keys = next(iter(node.values()))
            by_column = all(map(str.isdecimal, keys))
            records = [{c: node[c][k] for c in node} for k in keys] if by_column else node.values()
            found[path] += records
        else:
            _search_members(node, columns, path, found, notes)


def _search_members(
    node: dict[str, Any],
    columns: dict[str, list[Any]],
    path: str,
    found: dict[str, list[Any]],
    notes: list[str],
) -> None:
    side_by_side = len(columns) > 1 and len(set(map(len, columns.values()))) == 1
    if side_by_side:
        found[path] += _records(list(zip(*columns.values(), strict=True)), list(columns))
    for key, value in node.items():
        if isinstance(value, str):
            notes.append(f"{key}: {value}")
        elif not (side_by_side and key in columns):
            _search(value, f"{path}.{key}".lstrip("."), found, notes)


def _lists_in(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    values = node.values() if isinstance(node, dict) else ()
    if isinstance(node, list) or any(isinstance(each, list) for each in values):
        yield path + "[]", node
    elif isinstance(node, dict):
        for key, each in node.items():
            yield from _lists_in(each, f"{path}.{key}")


def _is_frame(node: dict[str, Any]) -> bool:
    """As pandas writes one: a record for each column, or for each row."""
    inner = list(node.values())
    if not inner or not all(isinstance(e, dict) and e and _are_plain(e.values()) for e in inner):
        return False
    numbered = all(map(str.isdecimal, inner[0])) or len(inner) > 1
    return numbered and all(each.keys() == inner[0].keys() for each in inner)


def _are_plain(values: Any) -> bool:
    return not any(isinstance(each, dict | list) for each in values)


def _records(rows: list[Any], names: list[str] | None) -> list[dict[Any, Any]]:
    if names is None and len(rows) > 1 and not looks_like_data(list(map(cell_text, rows[0]))):
        names, rows = list(map(cell_text, rows[0])), rows[1:]
    if names and len(set(names)) == len(names):
        return [dict(zip(names, row, strict=False)) for row in rows]
    return [dict(enumerate(row)) for row in rows]


def _flat(record: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        elif not isinstance(value, list):
            yield path + key, value
        elif key.lower() == "errors":
            yield path + key, ", ".join(map(str, value))


def _table(name: str, records: list[dict[Any, Any]], notes: list[str]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_unpacked_size(_BYTES_PER_CELL * len(keys) * len(records))
    rows = [
        Row(number, [cell_text(record.get(key)) for key in keys])
        for number, record in enumerate(records, 1)
    ]
    named = all(isinstance(key, str) for key in keys) and keys != [""]
    return Table(rows, Row(0, keys) if named else None, name=name, counts="entry", notes=notes)
