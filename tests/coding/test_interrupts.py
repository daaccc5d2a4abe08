"""An exception at any moment must leave no thread at work on memory."""

import random
import signal
import threading
import time

import numpy as np
import pytest

from skydot import PolyDot
from skydot._base import jit


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_no_part_is_still_running_when_another_raises(monkeypatch, error):
    monkeypatch.setattr(jit, "cores", lambda: 2)
    began, ended = threading.Event(), threading.Event()

    def run(start, stop):
        if start == 0:
            began.wait()
            raise error
        began.set()
        time.sleep(0.2)
        ended.set()

    with pytest.raises(error):
        jit.on_all_cores(run, 2, 10**9)
    assert ended.is_set()


def test_ctrl_c_while_waiting_for_another_core(monkeypatch):
    monkeypatch.setattr(jit, "cores", lambda: 2)
    began, ended = threading.Event(), threading.Event()

    def run(start, stop):
        if start == 0:
            return began.wait()
        began.set()
        for _ in range(3):  # As an impatient user does.
            time.sleep(0.05)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.1)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        jit.on_all_cores(run, 2, 10**9)
    assert ended.is_set()


@pytest.mark.long
def test_interrupted_coding_leaves_new_arrays_alone(rng):
    a, b = rng.normal(size=(2, 2100, 2100))
    results = {n: np.matmul(*PolyDot().encode(a, b).copy(n)) for n in range(4, 8)}
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    draws, main = random.Random(0), threading.get_ident()

    def work():
        threading.Timer(
            draws.uniform(0.01, 0.1), signal.pthread_kill, [main, signal.SIGUSR1]
        ).start()
        while True:
            PolyDot().encode(a.copy(), b.copy()).decode(results)

    try:
        for _ in range(40):
            with pytest.raises(KeyboardInterrupt):
                work()
            mine = [np.zeros(a.shape) for _ in range(3)]
            time.sleep(0.02)
            assert not any(each.any() for each in mine)
    finally:
        signal.signal(signal.SIGUSR1, previous)
