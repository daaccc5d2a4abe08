"""Matrix files and tables."""

from skydot._base.unpacking import split_source

from ._draft import Draft
from ._numbers import check_dense_size
from ._opening import dense, open_matrix, read_matrix
from ._rows import write_rows
from ._writing import check_output, check_product, write_matrix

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
