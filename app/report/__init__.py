"""The HTML report of an experiment or a mission."""

from ._content import Page, Section, Series, summarise
from ._mission import mission_page
from ._page import write_report

__all__ = ["Page", "Section", "Series", "mission_page", "summarise", "write_report"]
