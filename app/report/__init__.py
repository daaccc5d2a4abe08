"""HTML reports, and pictures of plans. Matplotlib loads only when one is made."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

if TYPE_CHECKING:
    from ._content import Drawing, Page, Section, Series, summarise
    from ._figures import draw_latencies
    from ._mission import mission_page
    from ._page import write_report
    from ._pairs import difference_text, paired_differences
    from ._plans import check_picture, draw_plan, draw_sweep, saved
else:
    __getattr__ = loader(__name__)

__all__ = [
    "Drawing",
    "Page",
    "Section",
    "Series",
    "check_picture",
    "difference_text",
    "draw_latencies",
    "draw_plan",
    "draw_sweep",
    "mission_page",
    "paired_differences",
    "saved",
    "summarise",
    "write_report",
]
