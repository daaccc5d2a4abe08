"""Matrix files, for the command line."""

from ._formats import check_output, read_matrix, write_matrix

__all__ = ["check_output", "read_matrix", "write_matrix"]
