"""An output that is written block by block, and that a later run can finish."""

import contextlib
import io
import json
import math
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from skydot._base.errors import InputError
from skydot._formats import atomic
from skydot._formats.arrays.stored import Region
from skydot._formats.locking import try_lock
from skydot._formats.nesting import parse_within_limit
from skydot._formats.text import about_file

from .writing import write_matrix

JOURNAL_FORMAT = 1
_BLOCKS, _JOURNAL = "blocks", "journal.json"

Box = tuple[tuple[int, int], ...]


class Draft:
    """The folder ``OUTPUT.unfinished``: the blocks, with no header yet, and a list of those done.

    ``inputs`` and ``settings`` must be as they were for earlier blocks to count.
    """

    def __init__(
        self,
        output: Path,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        inputs: Sequence[Path],
        settings: Any,
    ) -> None:
        self._output, self._shape, self._dtype = output, shape, dtype
        with about_file(output):
            self._target = atomic.resolved(output)
        self.folder = self._target.with_name(f"{self._target.name}.unfinished")
        task = {
            "inputs": [*map(_fingerprint, inputs)],
            "shape": shape,
            "dtype": dtype.str,
            "settings": settings,
        }
        self._task = json.loads(json.dumps(task))
        npy.write_array_header_1_0(
            header := io.BytesIO(), {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        self._header = header.getvalue()
        self._earlier: list[Box] = []
        self._new: list[Box] = []
        self.outdated = False

    @property
    def resumed_blocks(self) -> int:
        return len(self._earlier)

    @contextlib.contextmanager
    def opened(self) -> Iterator[np.memmap[Any, Any]]:
        """Left with no error, it becomes the output."""
        with contextlib.ExitStack() as stack:
            with about_file(self.folder):
                _make_private(self.folder)
                if any(
                    not name.startswith(".skydot-")
                    for name in {*os.listdir(self.folder)} - {_BLOCKS, _JOURNAL}
                ):
                    raise InputError("holds files that are not Skydot's; move it away")
                if any(each.is_symlink() for each in self.folder.iterdir()):
                    raise InputError("holds a link, which Skydot did not make; move it away")
                file = stack.enter_context(
                    open(os.open(self.folder / _BLOCKS, os.O_RDWR | os.O_CREAT, 0o666), "r+b")
                )
                if not try_lock(file):
                    raise InputError("another command is writing this output")
                size_bytes = len(self._header) + math.prod(self._shape) * self._dtype.itemsize
                self._recall(os.fstat(file.fileno()).st_size == size_bytes)
                stack.callback(self._remove_unless_begun)
                file.truncate(size_bytes)
                # On a full disk, writing to a map kills the process.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size_bytes)
            yield (
                product := np.memmap(
                    self.folder / _BLOCKS, self._dtype, "r+", len(self._header), self._shape
                )
            )
            product.flush()
            if self._output.name.lower().endswith(".npy"):
                os.pwrite(file.fileno(), self._header, 0)
                os.fsync(file.fileno())
                atomic.copy_access(self._target, self.folder / _BLOCKS)
                os.replace(self.folder / _BLOCKS, self._target)
            else:
                write_matrix(self._output, product)
            self._earlier, self._new = [], []

    def has(self, region: Region) -> bool:
        """Also if an earlier run, with another budget, cut the output differently."""
        return _is_covered(_box(region), self._earlier)

    def add(self, region: Region) -> None:
        self._new.append(_box(region))
        journal = {"format": JOURNAL_FORMAT, "task": self._task, "done": self._earlier + self._new}
        with atomic.replacing(self.folder / _JOURNAL) as file:
            file.write(json.dumps(journal).encode())

    def _remove_unless_begun(self) -> None:
        if not self._earlier and not self._new:
            shutil.rmtree(self.folder)

    def _recall(self, blocks_are_whole: bool) -> None:
        if not (path := self.folder / _JOURNAL).exists():
            return
        with contextlib.suppress(ValueError, KeyError, TypeError):
            journal = parse_within_limit(json.loads, path.read_bytes())
            if blocks_are_whole and (journal["format"], journal["task"]) == (
                JOURNAL_FORMAT,
                self._task,
            ):
                self._earlier = [tuple((int(i), int(j)) for i, j in box) for box in journal["done"]]
                return
        self.outdated = True
        path.unlink()


def _make_private(folder: Path) -> None:
    """Its name can be foreseen, so another user could have filled it with blocks of their own."""
    folder.mkdir(0o700, exist_ok=True)
    if folder.is_symlink():
        raise InputError("is a link, which Skydot did not make; move it away")
    # Network drives give files other owners than the user who makes them.
    with tempfile.TemporaryFile(dir=folder.parent) as ours:
        if folder.lstat().st_uid != os.fstat(ours.fileno()).st_uid:
            raise InputError("belongs to another user; name another output")
    with contextlib.suppress(PermissionError):  # Some file systems have no modes.
        folder.chmod(stat.S_IMODE(folder.stat().st_mode) & ~0o077)


def _fingerprint(path: Path) -> list[Any]:
    """A pipe has none that a later run could match."""
    if not path.is_dir() and not path.is_file():
        return [os.urandom(8).hex()]
    states = [
        each.stat() for each in (path.rglob("*") if path.is_dir() else [path]) if each.is_file()
    ]
    return [
        str(path.resolve()),
        len(states),
        sum(s.st_size for s in states),
        sum(s.st_mtime_ns for s in states),
    ]


def _box(region: Region) -> Box:
    return tuple((cut.start, cut.stop) for cut in region)


def _is_covered(box: Box, boxes: list[Box]) -> bool:
    touching = [
        b for b in boxes if all(i < n and m < j for (i, j), (m, n) in zip(box, b, strict=True))
    ]
    if not touching:
        return False
    for axis, ((low, high), ends) in enumerate(zip(box, touching[0], strict=True)):
        for cut in (each for each in ends if low < each < high):
            halves = ((*box[:axis], half, *box[axis + 1 :]) for half in ((low, cut), (cut, high)))
            return all(_is_covered(half, touching) for half in halves)
    return True
