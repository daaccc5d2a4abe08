"""Doubts about how a table was read, in a form that each caller can word for its own users."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from skydot._base.errors import InputError

Option = Literal["column", "unit", "missing", "failed"]
OptionNames = Mapping[Option, str]

FIT_OPTIONS: OptionNames = {
    "column": "--column",
    "unit": "--unit",
    "missing": "--missing",
    "failed": "--failed",
}


class Doubt(NamedTuple):
    """What is in doubt, and the option that settles it, if there is one.

    The message is ``text``, then the caller's name for the option, then ``ending``.
    """

    text: str
    option: Option | None = None
    ending: str = ""

    def worded(self, names: OptionNames = FIT_OPTIONS) -> str:
        return f"{self.text} {names[self.option]}{self.ending}" if self.option else self.text


class AmbiguityError(InputError):
    """A doubt that has to be settled before the table can be read at all.

    Its message names the options of ``skydot fit``. Other callers can word ``doubt`` anew.
    """

    def __init__(self, doubt: Doubt | str) -> None:
        self.doubt = Doubt(doubt) if isinstance(doubt, str) else doubt
        super().__init__(self.doubt.worded())
