"""Matrix files and tables, for the command line."""

from ._draft import Draft
from ._formats import (
    check_output,
    check_product,
    dense,
    open_matrix,
    read_matrix,
    split_source,
    write_matrix,
)
from ._numbers import check_dense_size
from ._rows import write_rows

__all__ = [
    "Draft",
    "check_dense_size",
    "check_output",
    "check_product",
    "dense",
    "open_matrix",
    "read_matrix",
    "split_source",
    "write_matrix",
    "write_rows",
]
