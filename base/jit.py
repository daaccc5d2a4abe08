"""Compiling kernels, and running them on all cores."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

from .host import cores
from .threads import run_together

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many numbers, waking another thread costs more than it saves.
_LEAST_WORK_TO_SHARE = 200_000

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy"}


def kernel(function: Function, **options: Any) -> Function:
    """Compile without the GIL. Numba's own ``parallel`` can abort when two threads call it."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No writable place for the cache: compile in each process.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS, **options)(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, so that passing arrays on costs no counting of references."""
    return kernel(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them and cached with them."""
    lean = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**lean, **_OPTIONS)(function))


def on_all_cores(run: Callable[[int, int], None], rows: int, work: int) -> None:
    """Call ``run(start, stop)`` on slices that cover ``range(rows)``; ``work`` counts numbers."""
    parts = max(1, min(cores(), rows, work // _LEAST_WORK_TO_SHARE))
    edges = [rows * part // parts for part in range(parts + 1)]
    run_together([partial(run, *pair) for pair in itertools.pairwise(edges)])
