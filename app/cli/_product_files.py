"""The files that ``skydot multiply`` reads and writes."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skydot import files
from skydot._base.sparse import is_sparse
from skydot._base.words import counted
from skydot._formats import atomic
from skydot._formats.arrays.stored import draws_on_other_files
from skydot._formats.matrices.opening import open_and_describe

from ._options import check_not_an_input


class ProductFiles:
    def __init__(
        self,
        a: str,
        b: str,
        output: Path | None,
        header: bool | None,
        note: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._a, self._b, self._output, self._header, self._note = a, b, output, header, note
        self._warn = warn
        self._unsaid: list[str] = []
        if output is not None:
            files.check_output(output)
        self._paths, self._names = zip(*map(files.split_source, (a, b)), strict=True)
        # The product may replace an operand, but not the other arrays in that operand's archive.
        archives = (path for path, name in zip(self._paths, self._names, strict=True) if name)
        if output is not None:
            check_not_an_input(output, *archives)

    def check_extras(self, trace: Path | None, log: Path | None, plan: Path | None) -> None:
        for extra, other in (trace, log), (log, trace):
            if extra is not None:
                check_not_an_input(extra, *self._paths, plan, self._output, other)
                atomic.check_writable(extra)

    def read(self, dense: bool) -> tuple[Any, Any]:
        left = self._read(self._a, dense)
        return left, left if self._b == self._a else self._read(self._b, dense)

    def draft(
        self,
        left: Any,
        right: Any,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        tolerance: float | None,
    ) -> files.Draft:
        # Of other files, nothing tells whether they have changed.
        unknown = os.urandom(8).hex() * any(map(draws_on_other_files, (left, right)))
        settings = list(self._names), self._header, tolerance, unknown
        assert self._output is not None
        return files.Draft(self._output, shape, dtype, list(self._paths), settings)

    @contextlib.contextmanager
    def resumed(self, draft: files.Draft) -> Iterator[Any]:
        with draft.opened() as out:
            if draft.resumed_blocks:
                blocks = counted(draft.resumed_blocks, "block")
                self._note(f"Resuming from {blocks} in {draft.folder.name}")
            if draft.outdated:
                self._note(f"Starting again: {draft.folder.name} was for other inputs or settings")
            yield out

    def say_how_read(self) -> None:
        """Once the input is known to be good, since bad input gets only its one line."""
        for line in self._unsaid:
            self._note(line)

    def _read(self, source: str, dense: bool) -> Any:
        found, line = open_and_describe(source, self._header)
        # Notes and doubts are said at once, since they may explain an error that follows.
        (self._note if found.notes else self._unsaid.append)(f"{source}: {line}")
        for doubt in found.doubts:
            self._warn(f"{source}: warning: {doubt}")
        matrix = found.matrix
        if dense and is_sparse(matrix):
            self._note(f"{source}: made dense, as coded copies are")
            return files.dense(matrix)
        return matrix
