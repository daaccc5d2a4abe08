"""Hosts of ``skydot serve`` as processes, and a proxy whose link can be cut."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid

import psutil


def wait_for(condition, seconds=60):
    give_up_at = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up_at, "it did not happen in time"
        time.sleep(0.05)
    return found


class Host:
    """It has none of Ray's settings, so it must keep Ray on loopback by itself."""

    def __init__(self, folder, *options, prefix=()):
        self._folder, self._options, self._prefix = folder, list(map(str, options)), prefix
        self.mark, self.port = uuid.uuid4().hex, 0
        self._log = folder / f"{self.mark}.log"
        self.start()

    def start(self):
        env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
        env |= {"HOME": str(self._folder), "SKYDOT_TEST_MARK": self.mark}
        skydot = os.environ.get("SKYDOT_TEST_PYTHON", sys.executable), "-m", "skydot"
        options = "--key-file", "key", "--port", str(self.port), *self._options
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*self._prefix, *skydot, "serve", *options],
                env=env,
                cwd=self._folder,
                stdout=log,
                stderr=log,
            )
        return self

    def ready(self):
        def serving():
            assert self.process.poll() is None, self.log
            return re.search(r"Serving at (\S+?)(?::(\d+))? ", self.log)

        found = wait_for(serving, 120)
        self.ip, self.port = found[1], int(found[2] or 7591)
        self.address = found[0].split()[-1]
        self.url = f"skydot://{self.address}"
        return self

    @property
    def log(self):
        return self._log.read_text()

    def processes(self):
        return [
            each
            for each in psutil.process_iter(["environ"])
            if (each.info["environ"] or {}).get("SKYDOT_TEST_MARK") == self.mark
        ]

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Proxy:
    """While it is cut, its connections fall silent for good, as after a change of address."""

    def __init__(self, host):
        self._target, self._door = (host.ip, host.port), socket.create_server(("127.0.0.1", 0))
        self.url = f"skydot://127.0.0.1:{self._door.getsockname()[1]}"
        self.sent, self._sockets = bytearray(), []
        self._cuts, self._is_cut = 0, False
        threading.Thread(target=self._accept, daemon=True).start()

    @contextlib.contextmanager
    def cut(self):
        self._cuts, self._is_cut = self._cuts + 1, True
        try:
            yield
        finally:
            self._is_cut = False

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._sockets.append(near := self._door.accept()[0])
                if not self._is_cut:
                    self._sockets.append(far := socket.create_connection(self._target))
                    for ends in (near, far), (far, near):
                        threading.Thread(None, self._copy, None, ends, daemon=True).start()

    def _copy(self, source, target):
        cuts = self._cuts
        with contextlib.suppress(OSError):
            while (data := source.recv(1 << 16)) and cuts == self._cuts:
                self.sent += data
                target.sendall(data)
            if cuts == self._cuts:
                target.shutdown(socket.SHUT_WR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self._door, *self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
