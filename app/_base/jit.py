"""Compiling kernels, and running them on all cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar, cast

import numba

from .host import cores

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many numbers, waking another thread costs more than it saves.
_LEAST_WORK_TO_SHARE = 200_000

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile without the GIL. Numba's own ``parallel`` can abort when two threads call it."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable place for the cache: compile in each process.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them and cached with them."""
    lean = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**lean, **_OPTIONS)(function))


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="skydot-kernel")


def on_all_cores(run: Callable[[int, int], None], rows: int, work: int) -> None:
    """Call ``run(start, stop)`` on slices that cover ``range(rows)``; ``work`` counts numbers."""
    parts = max(1, min(cores(), rows, work // _LEAST_WORK_TO_SHARE))
    edges = [rows * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(run, edges[n], edges[n + 1]) for n in range(1, parts)]
    run(edges[0], edges[1])
    for other in others:
        other.result()
