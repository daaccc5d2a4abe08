"""A Parquet file's columns as a matrix."""

import re

import numpy as np

from skydot._base.errors import InputError
from skydot._formats.tables.sheets import read_parquet

from .found import Found


def from_parquet(raw: bytes) -> Found:
    table, notes = read_parquet(raw), []
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = []
    for number, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        values = column.to_numpy()
        if name in index or (number == 0 < table.num_columns - 1 and _holds_labels(column.type)):
            notes.append(f"took {name!r} as row labels")
        elif column.null_count:
            row = column.is_null().to_pylist().index(True) + 1
            raise InputError(f"row {row}: a value of {name!r} is missing")
        elif values.dtype.kind not in "biufc":
            raise InputError(f"the column {name!r} holds {column.type}, not plain numbers")
        else:
            columns.append(values)
    if not columns:
        raise InputError("the file has no columns of numbers")
    return Found(np.column_stack(columns), "Parquet", notes)


def _holds_labels(arrow_type: object) -> bool:
    return bool(re.search("string|date|time", str(arrow_type)))
