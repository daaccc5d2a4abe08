"""A bar for a long product."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

_QUIET_S = 1


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """On a terminal only, after a second, and gone at the end."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
    task, timer = bar.add_task(title), threading.Timer(_QUIET_S, bar.start)
    if console.is_terminal:
        timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        if timer.ident:
            timer.join()
            bar.stop()
