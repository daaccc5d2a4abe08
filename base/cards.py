"""A few facts about an object, for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape


def card(title: str, facts: Mapping[str, object]) -> str:
    """Facts that are None are left out."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in facts.items()
        if value is not None
    )
    return _boxed(title, rows)


def grid(title: str, rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(each)}</{tag}>" for each in cells) + "</tr>"

    return _boxed(title, line(rows[0], "th") + "".join(line(each, "td") for each in rows[1:]))


def _boxed(title: str, rows: str) -> str:
    """The classes keep MathJax from reading $ as mathematics."""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>'
        f"<table>{rows}</table></div>"
    )
