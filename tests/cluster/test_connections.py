"""Agents and their connections, on loopback and without Ray."""

import contextlib
import pickle
import queue
import random
import socket
import threading
import time

import msgspec
import numpy as np
import pytest

from skydot import Cluster, InputError
from skydot.cluster._connections import connection as framing
from skydot.cluster._connections import messages as m
from skydot.cluster._connections import security
from skydot.cluster._connections.flow_control import LinkMeters, RateMeter, SendWindow
from skydot.cluster._connections.listener import connect
from skydot.cluster._connections.security import Credentials
from skydot.cluster._connections.shared_memory import Arena, Layout
from skydot.cluster._hosts.agent_actor import FROM_AGENT, FROM_MASTER, ListeningAgent
from skydot.cluster._hosts.buffers import Buffer
from skydot.cluster._hosts.host import RemoteHost
from skydot.cluster._hosts.settings import network_settings
from skydot.cluster._servers.task_runner import TaskRunner
from skydot.cluster._transport.forwarding import Forwarding
from skydot.cluster._transport.payload import Payload
from skydot.cluster.stragglers import Effect

WAIT_S = 30


class Site:
    """An agent with one server, and the master's handle on it."""

    def __init__(self, credentials, through=lambda address: address):
        self.credentials, self.agent = credentials, ListeningAgent(credentials, "127.0.0.1", [0])
        self.host, self.answers = RemoteHost(self.agent.info.address, LinkMeters()), queue.Queue()
        self.host.local_address = self.agent.info.local_address
        self.host.connection.start(
            lambda: connect(through(self.host.address), credentials, FROM_MASTER)
        )
        self.host.expect_server(1, (status := queue.Queue()).put)
        TaskRunner(1).connection.start(lambda: connect(self.host.local_address, credentials, 1))
        assert status.get(timeout=WAIT_S)

    def put(self, buffer, edges=None, source=None):
        edges = edges or (0, buffer.layout.shape[buffer.axis])
        self.host.put(buffer, *edges, source and source.host)
        (source or self).host.flush()

    def order(self, left, right, task=0):
        result = Layout((len(left.array), right.array.shape[1]), left.array.dtype)
        spec = m.TaskSpec(task, 0, "Dense", (), result, Effect())
        blocks = tuple(each.block(0, each.layout.shape[each.axis]) for each in (left, right))
        self.host.run(m.RunTask(1, spec, blocks), (), lambda *answer: self.answers.put(answer))

    def answer(self):
        return self.answers.get(timeout=WAIT_S)

    def multiplies(self):
        a = buffer_of(np.random.default_rng(0).normal(size=(150, 150)))
        self.put(a)
        self.order(a, a)
        return np.allclose(self.answer()[1], a.array @ a.array)


def buffer_of(array, axis=0, by_columns=False):
    layout = Layout(array.shape, array.dtype, by_columns)
    return Buffer(Arena().lease(layout), layout, axis).fill(lambda _: array)


@pytest.fixture
def new_site():
    sites, keys = [], {False: Credentials.new(False), True: Credentials.new(True)}

    def make(encrypt=False, **options):
        sites.append(Site(keys[encrypt], **options))
        return sites[-1]

    yield make
    for each in sites:
        each.host.close()


def is_closed_after(connected, data):
    """Whether the agent closes the connection. It is sent nothing more, so it need not wait."""
    with connected, contextlib.suppress(ConnectionError):
        connected.settimeout(WAIT_S)
        connected.sendall(data)
        while connected.recv(1 << 16):
            pass
    return True


def frame(message=b"", chunk=b"", flags=0, received=0):
    return framing._HEADER.pack(flags, len(message), len(chunk), received, 0) + message + chunk


@pytest.mark.parametrize("encrypt", [False, True])
@pytest.mark.parametrize("by_columns", [False, True])
def test_a_task_waits_for_blocks_from_the_master_and_from_another_host(
    new_site, rng, encrypt, by_columns
):
    near, far = new_site(encrypt), new_site(encrypt)
    a, b = rng.normal(size=(300, 500)), rng.normal(size=(500, 400))
    left, right = buffer_of(a, 0, by_columns), buffer_of(b, 1, by_columns)
    far.order(left, right)
    for edges in (150, 400), (0, 150):
        near.put(right, edges)
    right.array[...] = np.nan if near.multiplies() else 0  # It has arrived, so spoil the master's.
    for edges in (0, 150), (150, 400):
        far.put(right, edges, source=near)
    assert far.answers.empty()
    far.put(left)
    np.testing.assert_allclose(far.answer()[1], a @ b, atol=1e-9)


def test_a_waiting_task_is_answered_when_it_is_cancelled_or_its_operand_is_freed(new_site):
    site, a = new_site(), buffer_of(np.ones((4, 4)))
    site.put(a, (0, 2))
    site.order(a, a, task=1)
    site.order(a, a, task=2)
    site.host.cancel([1])
    assert site.answer() == (m.WorkDone(1, m.Timing(), False), None)
    a.copies.free()
    assert site.answer() == (m.WorkFailed(2, "OperandClosed"), None)


def test_a_block_that_comes_after_its_buffer_was_freed_is_not_kept(new_site):
    site, a = new_site(), buffer_of(np.ones((4, 4)))
    site.host.free(a.copies.number, urgent=True)
    site.put(a)
    assert site.multiplies()
    assert a.copies.number not in site.agent._store._buffers


def test_the_master_sends_what_a_host_cannot_pass_on(new_site):
    near, far, a = new_site(), new_site(), buffer_of(np.full((4, 4), 2.0))
    far.agent.listener.close()
    near.put(a)
    far.put(a, source=near)
    while near.host.can_reach(far.host):
        assert near.multiplies()
    far.put(a, source=near)
    far.order(a, a)
    assert (far.answer()[1] == 16).all()


@pytest.mark.parametrize("trouble", ["lost", "unreachable", "never gets the block"])
def test_a_block_that_is_not_passed_on_comes_from_the_master(new_site, trouble):
    near, far, a = new_site(), new_site(), buffer_of(np.full((4, 4), 2.0))
    a.copies.sent[near.host] = {0}
    if trouble == "unreachable":
        far.agent.listener.close()
    forwarding, patience_s = Forwarding(), 0.1 if "never" in trouble else 10 * WAIT_S
    forwarding.start(Payload.whole(a), near.host, far.host, patience_s)
    far.order(a, a)
    if trouble == "lost":
        near.host.close()
    for _ in range(100 * WAIT_S):
        forwarding.replace_late()
        if far.answers.qsize():
            break
        time.sleep(0.01)
    assert (far.answer()[1] == 16).all()


def test_a_host_needs_memory_only_for_its_own_blocks(new_site):
    site, a, b = new_site(), buffer_of(np.ones((4000, 100))), buffer_of(np.ones((100, 3)))
    site.agent.limit.most_bytes = a.array.nbytes // 10
    site.put(a, (200, 300))
    site.put(b)
    spec = m.TaskSpec(0, 0, "Dense", (), Layout((100, 3), a.array.dtype), Effect())
    run = m.RunTask(1, spec, (a.block(200, 300), b.block(0, 100)))
    site.host.run(run, (), lambda *answer: site.answers.put(answer))
    assert (site.answer()[1] == 100).all()


def test_a_sum_of_unlike_blocks_closes_the_connection(new_site):
    site, a, b = new_site(), buffer_of(np.ones((4, 4))), buffer_of(np.ones((4, 5)))
    site.order(a, a)
    site.host.mix(a, [(b, 1 + 0j)])
    site.host.flush()
    assert isinstance(site.answer()[0], m.WorkFailed)
    assert site.host.lost


class Tap:
    """A proxy that records what the master sends, and that can hold back the answers."""

    def __init__(self):
        self.sent, self.answering = bytearray(), threading.Event()
        self.answering.set()

    def __call__(self, address):
        door = socket.create_server(("127.0.0.1", 0))

        def copy(source, target, record):
            with contextlib.suppress(OSError):
                while data := source.recv(1 << 16):
                    self.sent.extend(data) if record else self.answering.wait()
                    target.sendall(data)
            target.close()

        def serve():
            with door:
                near, far = door.accept()[0], socket.create_connection(address)
            threading.Thread(target=copy, args=(far, near, False), daemon=True).start()
            copy(near, far, True)

        threading.Thread(target=serve, daemon=True).start()
        return door.getsockname()


@pytest.mark.parametrize("encrypt", [False, True])
def test_what_can_be_seen_on_the_wire(new_site, encrypt):
    site = new_site(encrypt, through=(tap := Tap()))
    secret = np.random.default_rng(1).normal(size=(3, 3))
    site.put(buffer_of(secret))
    assert site.multiplies()
    assert (secret.tobytes() in tap.sent) != encrypt
    assert site.credentials.key not in tap.sent


def test_an_order_overtakes_a_large_block_and_a_freed_block_stops(new_site):
    site, large = new_site(through=(tap := Tap())), buffer_of(np.zeros((2000, 2000)))
    tap.answering.clear()
    site.put(large)
    site.host.cancel([123456789])
    while m.encode(m.CancelWork([123456789])) not in tap.sent:
        threading.Event().wait(0.01)
    while not site.host.has_stalled():
        threading.Event().wait(0.01)
    large.copies.free()
    tap.answering.set()
    assert site.multiplies()
    assert not site.host.has_stalled()
    assert len(tap.sent) < large.array.nbytes / 20


@pytest.mark.parametrize("encrypt", [False, True])
def test_only_the_clusters_key_opens_a_connection(new_site, encrypt):
    site = new_site(encrypt)
    certificate = site.credentials.certificate
    for wrong in Credentials(b"guess", certificate), Credentials.new(True):
        with pytest.raises((m.ProtocolError, OSError, EOFError)):
            connect(site.host.address, wrong, FROM_AGENT)
    with pytest.raises(m.ProtocolError):
        connect(site.host.local_address, Credentials(b"guess", None), 2)
    assert site.multiplies()


def test_a_caller_cannot_hand_back_the_listeners_proof(new_site):
    site = new_site()
    caller = socket.create_connection(site.host.address)
    caller.sendall(security._GREETING.pack(security._PROTOCOL, FROM_AGENT, bytes(16)))
    assert is_closed_after(caller, caller.recv(48, socket.MSG_WAITALL)[16:])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a message was unpickled",)


def put_of(shape, dtype="<f8", start=0, stop=1):
    return msgspec.msgpack.encode(["Put", [10**9, [shape, dtype, False], 0, start, stop]])


@pytest.mark.parametrize(
    "data",
    [
        frame(pickle.dumps(Trap())),
        framing._HEADER.pack(0, framing.MOST_MESSAGE_BYTES + 1, 0, 0, 0),
        frame(put_of([1, 1], "|O"), bytes(8), framing._STARTS_BODY),
        frame(put_of([2**40, 2**20]), bytes(8), framing._STARTS_BODY),
        frame(put_of([-1, 1]), bytes(8), framing._STARTS_BODY),
        frame(put_of([1, 1], stop=2), bytes(8), framing._STARTS_BODY),
        frame(put_of([1, 1]), bytes(9), framing._STARTS_BODY),
        frame(put_of([1, 1])),
        frame(chunk=b"stray"),
        frame(received=5),
        frame(flags=255),
        frame(m.encode(m.Free([1]))),
    ],
    ids=[
        "a-pickle",
        "too-long",
        "objects",
        "too-large",
        "negative",
        "outside",
        "overlong-body",
        "no-body",
        "stray-chunk",
        "false-acknowledgement",
        "flags",
        "an-order-from-a-peer",
    ],
)
def test_a_bad_frame_closes_its_connection_and_no_other(new_site, data):
    site = new_site()
    assert is_closed_after(connect(site.host.address, site.credentials, FROM_AGENT).socket, data)
    assert site.multiplies()


def test_a_second_master_is_refused(new_site):
    site = new_site()
    assert is_closed_after(connect(site.host.address, site.credentials, FROM_MASTER).socket, b"")
    assert site.multiplies()


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_fuzz_of_the_parser_ends_only_in_closed_connections(new_site):
    site, draw = new_site(), random.Random(1)
    first = frame(put_of([4, 8], stop=4), bytes(128), framing._STARTS_BODY)
    valid = [first + frame(chunk=bytes(128), flags=1), frame(m.encode(m.CancelWork([1]))), frame()]
    for _ in range(1500):
        data = bytearray(b"".join(draw.choices(valid, k=draw.randint(1, 3))))
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(min(len(data), 60) + 1)
            data[at : at + draw.choice([0, 1, 1, 1, 5])] = draw.randbytes(draw.choice([0, 1, 1, 9]))
        if draw.random() < 0.1:  # From a stranger.
            connected = socket.create_connection(site.host.address)
        else:
            connected = connect(site.host.address, site.credentials, FROM_AGENT).socket
        with contextlib.suppress(OSError):  # The data may end in the middle of a frame.
            connected.sendall(data)
            connected.shutdown(socket.SHUT_WR)
        assert is_closed_after(connected, b"")
    assert site.multiplies()


def test_a_meter_finds_the_rate_of_a_link_that_is_often_shared_or_stalled():
    meter, draw, now_s = RateMeter(), random.Random(1), 0.0
    for rate in 1e8, 1e6:
        for _ in range(200):
            took_s = 0.06 * draw.choice([1, 1, 2, 4, 50])
            meter.add(0.06 * rate, now_s, now_s + took_s)
            now_s += took_s + draw.random()
        assert meter.bytes_per_s == pytest.approx(rate)


def test_small_messages_show_the_round_trip_and_the_rate():
    window, rate, round_trip_s = SendWindow(RateMeter(), 0.5), 2e6, 0.01
    for number, size_bytes in enumerate([1, *[16_000] * 20], 1):
        window.record(size_bytes, number, False)
        window.acknowledge(number, number + round_trip_s + size_bytes / rate)
    assert (window.round_trip_s, window.path.bytes_per_s) == pytest.approx(
        (round_trip_s, rate), 0.01
    )


def test_rays_tls_turns_encryption_on(monkeypatch):
    assert not network_settings(None, False).encrypt
    monkeypatch.setenv("RAY_USE_TLS", "1")
    assert network_settings(None, False).encrypt


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ports": "7000:7009"}, "a port or a range of them"),
        ({"ports": "7009-7000"}, "a port or a range of them"),
        ({"ports": []}, "a port or a range of them"),
        ({"ports": 70000}, "ports must be"),
        ({"encrypt": "no"}, "encrypt must be True or False"),
    ],
)
def test_bad_network_settings(options, message):
    with pytest.raises(InputError, match=message):
        Cluster(1, **options)
