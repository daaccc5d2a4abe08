"""Keeping Ctrl-C, and what other signals' handlers raise, out of code that it would harm."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGUSR2"
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextlib.contextmanager
def interrupts_held(notify: Callable[[BaseException], object] = lambda _: None) -> Iterator[None]:
    """Handlers run as usual, but what one raises goes to ``notify``, and is raised on leaving.

    A second interrupt is raised at once, so that nothing can hold a user for ever.
    """
    caught: list[BaseException] = []
    previous: dict[int, Callable[..., Any]] = {}
    holding = True

    def hold(handler: Callable[..., Any], *arguments: object) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            if caught or not holding:
                raise
            caught.append(error)
            notify(error)

    try:
        for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                previous[number] = handler
                signal.signal(number, partial(hold, handler))
        yield
    finally:
        try:
            for number, handler in previous.items():
                signal.signal(number, handler)
        finally:
            holding = False
        if caught:
            raise caught.pop() from None
