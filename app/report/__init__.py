"""HTML reports, and pictures of plans. Matplotlib loads only when one is made."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

if TYPE_CHECKING:
    from ._content import Page, Section, Series, summarise
    from ._mission import mission_page
    from ._page import write_report
    from ._plans import check_picture, draw_plan, draw_sweep, saved
else:
    __getattr__ = loader(
        __name__,
        {
            "_content": ["Page", "Section", "Series", "summarise"],
            "_mission": ["mission_page"],
            "_page": ["write_report"],
            "_plans": ["check_picture", "draw_plan", "draw_sweep", "saved"],
        },
    )

__all__ = [
    "Page",
    "Section",
    "Series",
    "check_picture",
    "draw_plan",
    "draw_sweep",
    "mission_page",
    "saved",
    "summarise",
    "write_report",
]
