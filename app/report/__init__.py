"""The HTML report of an experiment or a mission. Matplotlib loads only when one is written."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

if TYPE_CHECKING:
    from ._content import Page, Section, Series, summarise
    from ._mission import mission_page
    from ._page import write_report
else:
    __getattr__ = loader(
        __name__,
        {
            "_content": ["Page", "Section", "Series", "summarise"],
            "_mission": ["mission_page"],
            "_page": ["write_report"],
        },
    )

__all__ = ["Page", "Section", "Series", "mission_page", "summarise", "write_report"]
