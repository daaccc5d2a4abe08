"""Matrix files and tables, for the command line."""

from ._formats import check_output, read_matrix, write_matrix
from ._rows import write_rows

__all__ = ["check_output", "read_matrix", "write_matrix", "write_rows"]
