"""A left operand that stays on the servers."""

from __future__ import annotations

import itertools
from concurrent.futures import Future
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.errors import InputError
from skydot._base.interrupts import interrupts_held
from skydot._base.threads import Background
from skydot.cluster.internal import dispatcher_of
from skydot.coding.internal import Prepared, as_operand, check_labels, check_operands, labels_of

from ._job import JOBS_AT_ONCE, Result, Settings, run_job
from ._rounds.packer import Shelf

_owners = itertools.count(1)


class Resident:
    """A, encoded once, for a stream of products ``A @ b``. `Master.keep` makes one.

    Each half of a copy goes to a server when first needed and stays there, so later jobs send only
    their own halves. A server that replaces a dead one is filled in the same way. It works from a
    copy of A, so that changing yours cannot make the servers disagree.
    """

    def __init__(self, master: Settings, a: ArrayLike) -> None:
        self._master, self._labels = master, labels_of(a)
        self._threads = Background(JOBS_AT_ONCE, "skydot-job")
        self._a: ArrayLike | None = np.array(as_operand("a", a), order="K")
        self._prepared: Prepared = {}
        # Room for a second round everywhere; rarer copies are made when wanted.
        self._shelf = Shelf(next(_owners), room=max(16, 2 * master.cluster.servers))

    def matmul(self, b: ArrayLike) -> Any:
        """The product ``A @ b``."""
        return self.run(b).product

    def run(self, b: ArrayLike) -> Result:
        """The product ``A @ b``, with its report."""
        if (a := self._a) is None:
            raise InputError("this resident operand is closed")
        check_labels(self._labels, labels_of(b))
        return run_job(self._master, check_operands(a, b), self._prepared, self._shelf)

    def submit(self, b: ArrayLike) -> Future[Result]:
        """Like `run`, but returning at once."""
        return self._threads.submit(self.run, b)

    def close(self) -> None:
        """Free A here and on the servers."""
        self._a, self._shelf.room = None, 0
        self._prepared.clear()
        self._shelf.parcels.clear()
        with interrupts_held():
            dispatcher_of(self._master.cluster).forget(self._shelf.owner)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
