"""Every error that Skydot raises on purpose."""


class SkydotError(Exception):
    """Base class of Skydot's errors."""


class InputError(SkydotError, ValueError):
    """An argument, operand or file is not acceptable. The message names the cause."""


class NoSpaceError(InputError):
    """A file could not be written because the disk is full. Commands exit with 1 for it."""


class IntegerOverflowError(InputError, OverflowError):
    """An entry of an exact integer product does not fit in int64."""


class ShortfallError(SkydotError, ValueError):
    """The results in hand cannot give the product within its tolerance.

    Nothing is lost: add the results of ``shortfall`` more copies and decode again.
    """

    def __init__(self, message: str, shortfall: int = 1) -> None:
        super().__init__(message)
        self.shortfall = shortfall


class ClusterError(SkydotError):
    """Ray could not be started or reached, or the cluster is closed."""
