"""Matrix files and tables."""

from skydot._formats.matrices.draft import Draft
from skydot._formats.matrices.opening import dense, open_matrix, read_matrix
from skydot._formats.matrices.rows import write_rows
from skydot._formats.matrices.values import check_dense_size
from skydot._formats.matrices.writing import check_output, check_product, write_matrix
from skydot._formats.unpacking import split_source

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
