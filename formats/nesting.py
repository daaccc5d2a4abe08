"""The limit on how deeply a file may nest its lists, tables or elements."""

from collections.abc import Callable
from typing import Any

from skydot._base.errors import InputError

# Real files need about ten levels. Code that walks this many stays within Python's stack.
MOST_LEVELS = 100


class NestingError(InputError):
    """A file is nested more deeply than the limit allows."""

    def __init__(self, message: str = f"nested too deeply; the limit is {MOST_LEVELS} levels"):
        super().__init__(message)


def parse_within_limit(parse: Callable[..., Any], *arguments: Any) -> Any:
    """Call a parser of TOML or JSON, and refuse a document that is nested too deeply.

    A document that the parser can manage is checked too, since it could still exhaust the stack
    of the code that later copies, validates or prints it.
    """
    try:
        document = parse(*arguments)
    except RecursionError:
        raise NestingError from None
    level = [document]
    for _ in range(MOST_LEVELS + 1):
        level = [
            child
            for node in level
            if isinstance(node, dict | list | tuple)
            for child in (node.values() if isinstance(node, dict) else node)
        ]
        if not level:
            return document
    raise NestingError
