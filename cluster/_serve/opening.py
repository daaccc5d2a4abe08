"""Starting a served host, and stopping it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from skydot._base.errors import ClusterError
from skydot.cluster._connections.addresses import address_text
from skydot.cluster._connections.requests import CallFailed
from skydot.cluster._connections.security import Credentials

from .settings import ServeSettings

if TYPE_CHECKING:
    from .service import Service


@contextlib.contextmanager
def open_service(settings: ServeSettings, credentials: Credentials) -> Iterator[Service]:
    """Gives it once it has joined and its servers have started."""
    from .service import Service  # It imports Ray.

    _allow_many_files()
    with contextlib.closing(Service(settings, credentials)) as service:
        if settings.join:
            try:
                service.members.join(settings.join)
            except CallFailed as failure:
                raise ClusterError(
                    f"cannot join {address_text(settings.join)}: {failure}"
                ) from None
        service.start_servers()
        yield service


def _allow_many_files() -> None:
    """Each piece of shared memory is an open file, and each master may have hundreds."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
