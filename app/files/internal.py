"""What the command line uses of files. It is outside the compatibility promise."""

from ._opening import open_and_describe

__all__ = ["open_and_describe"]
