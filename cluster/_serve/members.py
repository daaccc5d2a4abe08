"""How the hosts of a cluster find each other, with none in charge.

Each host calls every host that it knows of, and the two tell each other whom they reach. So a new
host needs the address of only one, and a host that has restarted is told of the others by their
next calls. A host that nobody has reached for a long time is forgotten, unless the user named it.
"""

import logging
import threading
import time

from skydot.cluster._connections import requests
from skydot.cluster._connections.addresses import address_text
from skydot.cluster._connections.messages import Address
from skydot.cluster._connections.requests import CallFailed, Meet
from skydot.cluster._connections.security import Credentials, Stream

_CALL_EVERY_S, _FORGET_AFTER_S = 1.0, 600.0
_log = logging.getLogger("skydot.serve")


class Members:
    def __init__(self, own: Address, credentials: Credentials) -> None:
        self._own, self._credentials = own, credentials
        self._alive_at: dict[Address, float] = {}  # When any host last reached it.
        self._reached: dict[Address, bool] = {}  # By this host's last call.
        self._lock, self._closed = threading.Lock(), threading.Event()

    def __contains__(self, address: Address) -> bool:
        return address in self._alive_at

    def reached(self, reached: bool = True) -> list[Address]:
        """A host counts as reached until a call to it has failed."""
        known = self._alive_at.copy()
        return sorted(each for each in known if self._reached.get(each, True) == reached)

    def join(self, address: Address) -> None:
        """Raises `CallFailed` if that host is incompatible. Otherwise it keeps trying."""
        if not self._meet_once(address, "Cannot join %s yet: %s. Trying again until it answers."):
            threading.Thread(None, self._keep_joining, None, [address], daemon=True).start()

    def answer(self, stream: Stream, meet: Meet) -> None:
        """Serve another host's calls, for as long as its stream lasts."""
        with stream.socket:
            while not self._closed.is_set():
                self._learn(meet)
                requests.send(stream, self._greeting())
                if not isinstance(again := requests.receive(stream, 10 * _CALL_EVERY_S), Meet):
                    return
                meet = again

    def close(self) -> None:
        self._closed.set()

    def _greeting(self) -> Meet:
        return Meet(self._own, [each for each, ok in self._reached.copy().items() if ok])

    def _meet_once(self, address: Address, complaint: str | None = None) -> bool:
        """The user's address for a host may be a name, and not the one that the host goes by."""
        try:
            with (stream := requests.dial(address, self._credentials)).socket:
                meet = requests.ask(stream, self._greeting(), Meet)
        except CallFailed as failure:
            if complaint and failure.incompatible:
                raise
            if complaint:
                _log.info(complaint, address_text(address), failure)
            return False
        self._learn(meet, for_good=True)
        return True

    def _keep_joining(self, address: Address) -> None:
        while not self._closed.wait(_CALL_EVERY_S) and not self._meet_once(address):
            pass

    def _learn(self, meet: Meet, for_good: bool = False) -> None:
        with self._lock:
            for address in {meet.address, *meet.reaches} - {self._own}:
                if address not in self._alive_at:
                    threading.Thread(None, self._keep_calling, None, [address], daemon=True).start()
                at = float("inf") if for_good and address == meet.address else time.monotonic()
                self._alive_at[address] = max(at, self._alive_at.get(address, at))

    def _keep_calling(self, address: Address) -> None:
        stream: Stream | None = None
        while not self._closed.is_set() and not self._forgets(address):
            try:
                stream = stream or requests.dial(address, self._credentials)
                self._learn(requests.ask(stream, self._greeting(), Meet))
                if not self._reached.get(address):
                    _log.info("Host %s is in the cluster.", address_text(address))
                self._reached[address] = True
            except CallFailed as failure:
                if stream is None and self._reached.get(address, True):
                    _log.info("Host %s is out of reach: %s", address_text(address), failure)
                    self._reached[address] = False
                stream = None
            self._closed.wait(_CALL_EVERY_S)
        if stream:
            stream.socket.close()

    def _forgets(self, address: Address) -> bool:
        with self._lock:
            if forgets := time.monotonic() > self._alive_at[address] + _FORGET_AFTER_S:
                del self._alive_at[address]
                self._reached.pop(address, None)
            return forgets
