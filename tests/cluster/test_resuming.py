"""A connection that outlives its streams."""

import contextlib
import random
import socket
import threading

import numpy as np
import pytest
from served import wait_for

from skydot.cluster._connections.connection import Connection, Receiver
from skydot.cluster._connections.messages import CancelWork, ProtocolError, Timing, WorkDone
from skydot.cluster._connections.security import Stream
from skydot.cluster._connections.shared_memory import Layout


class End(Receiver):
    def __init__(self):
        self.connection = Connection(self, resumable=True)
        self.orders, self.bodies, self.closings = [], [], 0

    def room_for(self, message):
        return message.result.empty() if isinstance(message, WorkDone) else None

    def receive(self, message, body):
        self.orders.append(message.tasks[0]) if body is None else self.bodies.append(body)

    def connection_closed(self):
        self.closings += 1


def streams_that_break(after_bytes):
    """The two ends of a link that breaks once either direction has carried that much."""
    (near, inner_near), (far, inner_far) = socket.socketpair(), socket.socketpair()

    def copy(source, target, left_bytes):
        with contextlib.suppress(OSError):
            while left_bytes and (data := source.recv(min(left_bytes, 1 << 16))):
                target.sendall(data)
                left_bytes -= len(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def carry():
        with inner_near, inner_far:
            back = threading.Thread(None, copy, None, [inner_far, inner_near, after_bytes])
            back.start()
            copy(inner_near, inner_far, after_bytes)
            back.join()

    threading.Thread(target=carry, daemon=True).start()
    return Stream(near), Stream(far)


@pytest.mark.parametrize("seed", range(3))
def test_every_message_comes_once_and_in_order_wherever_streams_break(rng, seed):
    ends, draw, breaks = (End(), End()), random.Random(seed), 0
    bodies = [rng.normal(size=(draw.choice([1, 50, 1000]), 100)) for _ in range(30)]
    for end in ends:
        for number, body in enumerate(bodies):
            end.connection.send(CancelWork([number]))
            end.connection.send(WorkDone(0, Timing(), True, Layout(body.shape, body.dtype)), body)

    def done():
        return all(len(each.bodies) >= len(bodies) for each in ends)

    while not done():
        counts, breaks = [each.connection.suspend() for each in ends], breaks + 1
        streams = streams_that_break(int(10 ** draw.uniform(1, 6.4)))
        for end, stream, count in zip(ends, streams, reversed(counts), strict=True):
            end.connection.resume(stream, count)
        wait_for(lambda: done() or any(each.connection.suspended for each in ends))
    assert breaks > 5
    for end in ends:
        assert end.orders == list(range(len(bodies)))
        np.testing.assert_array_equal(np.vstack(end.bodies), np.vstack(bodies))
        assert not end.closings
        end.connection.suspend()
        for _ in range(2):
            end.connection.close()
        assert end.closings == 1


def test_a_false_count_of_frames_is_refused():
    near, far = socket.socketpair()
    with near, far, pytest.raises(ProtocolError):
        End().connection.resume(Stream(near), 1)
