"""A cluster as its masters use it."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

from skydot._base.errors import ClusterError
from skydot.cluster._ray.session import Session
from skydot.cluster.stragglers import Model
from skydot.cluster.stragglers._models import terms

from .channel import Channel, Reply, Trial

if TYPE_CHECKING:
    from .pool import ServerPool


class Dispatcher:
    def __init__(self, session: Session, pool: ServerPool, model: Model, seed: int) -> None:
        self.pool = pool
        self._session, self.model, self._seed = session, model, seed
        self._jobs = itertools.count(1)
        self._closed = False

    @property
    def closed(self) -> bool:
        return self._closed or not self._session.alive()

    @property
    def spans_machines(self) -> bool:
        return self.pool.placement.spans_machines

    @property
    def expects_stragglers(self) -> bool:
        """False on one untroubled machine, where a spare copy only takes a core from the rest."""
        return self.spans_machines or bool(terms(self.model))

    def open_channel(self, deliver: Callable[[Reply], None], trial: Trial | None = None) -> Channel:
        if self.closed:
            cause = "" if self._closed else ", because Ray has died or been shut down"
            raise ClusterError(f"the cluster is closed{cause}")
        return Channel(self.pool, trial or Trial(self.model, self._seed, next(self._jobs)), deliver)

    def forget(self, owner: int) -> None:
        """Free a resident operand on the servers."""
        if not self.closed:
            self.pool.forget(owner)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self.pool.close(self._session.alive())
        finally:
            self._session.release()
