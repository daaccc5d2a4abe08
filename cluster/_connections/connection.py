"""Messages in both directions over one stream, where small ones overtake large ones.

Everything is sent in *frames*. A frame is a fixed header, then perhaps a message, and then perhaps
a chunk of a body:

    flags | bytes of the message | bytes of the chunk | frames received | microseconds since then

A message without a body is sent at once. Those with a body go one after another, chunk by chunk,
while the `SendWindow` has room. The last two fields acknowledge what the other end has sent.

Invariants:

- `Connection.send` never waits for the other end, which may be frozen.
- Each connection has one thread, which reads. Whoever makes a frame ready also writes it. A second
  thread exists only while the socket is too full to take what is ready.
- Whatever goes wrong in reading or handling a message closes this connection, and nothing else.
- A *resumable* connection outlives its stream. It keeps each frame until that is acknowledged, and
  sends the rest again on the next stream. So every message still comes once, and in order.
"""

import contextlib
import itertools
import logging
import selectors
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from skydot._base.arrays import Array

from .flow_control import LinkMeters, SendWindow
from .messages import Message, ProtocolError, decode, encode
from .security import Bytes, Stream

MOST_MESSAGE_BYTES = 1 << 22

_HEADER = struct.Struct("<BIIQI")
_WANTS_ANSWER, _STARTS_BODY, _DROPS_BODY, _ONLY_ACKNOWLEDGES = 1, 2, 4, 8
_READ_AHEAD_BYTES = 1 << 15
_PARTS_AT_ONCE = 256
_log = logging.getLogger("skydot")


class Receiver:
    """What a connection tells of its messages. It calls these on its own thread."""

    def room_for(self, message: Message) -> Array | None:
        """The array to receive the message's body into, or None if it has no body.

        With a read-only array, the body is thrown away.
        """
        return None

    def receive(self, message: Message, body: Array | None) -> None:
        raise ProtocolError(f"{type(message).__name__} is not expected here")

    def connection_closed(self) -> None:
        """Called once, whatever the cause."""


@dataclass(slots=True)
class _BodyTransfer:
    """A message with a body, while that is sent or received."""

    message: Message
    body: Array
    flat: Array | None = None  # The body in one piece of memory, from when the transfer begins.
    done_bytes: int = 0

    def next_chunk(self, most_bytes: int) -> memoryview:
        if self.flat is None:  # The body is being thrown away.
            size_bytes = min(most_bytes, self.body.nbytes - self.done_bytes, MOST_MESSAGE_BYTES)
            return memoryview(bytearray(size_bytes))
        return self.flat.reshape(-1).view(np.uint8)[self.done_bytes :][:most_bytes].data

    @property
    def complete(self) -> bool:
        return self.done_bytes == self.body.nbytes


class Connection:
    """Messages may be sent before `start`, and wait until the stream is open.

    Attributes:
        heard_at: When the last frame came, on the clock of ``time.perf_counter``.
    """

    def __init__(
        self,
        receiver: Receiver,
        meters: LinkMeters | None = None,
        most_message_bytes: int = MOST_MESSAGE_BYTES,
        resumable: bool = False,
    ) -> None:
        self._resumable, self._suspended = resumable, resumable
        self._unacknowledged: deque[tuple[int, bytes, Bytes]] = deque()  # If it is resumable.
        self._reader: threading.Thread | None = None
        self._receiver, self._most_message_bytes = receiver, most_message_bytes
        self._meters = meters or LinkMeters()
        self.window = SendWindow(self._meters.uplink, 0.0)
        self.closed, self.heard_at = False, time.perf_counter()
        self._stream: Stream | None = None
        self._lock = threading.Lock()
        self._ready: list[tuple[int, bytes]] = []  # The flags and message of frames with no chunk.
        self._transfers: deque[_BodyTransfer] = deque()
        self._unwritten: deque[Bytes] = deque()
        self._socket_full = False
        self._received, self._received_at = 0, 0.0  # A count of frames, and the last one's time.
        self._incoming: _BodyTransfer | None = None
        self._chunk_at = 0.0
        self._read_ahead, self._unread = memoryview(bytearray(_READ_AHEAD_BYTES)), memoryview(b"")

    def start(self, open_stream: Callable[[], Stream]) -> None:
        self._reader = threading.Thread(None, self._run, "skydot-link", [open_stream], daemon=True)
        self._reader.start()

    @property
    def suspended(self) -> bool:
        """Whether it is resumable, and has no stream."""
        return self._suspended

    def suspend(self) -> int:
        """End its stream, if it has one. Gives the count of frames that it has received."""
        with self._lock:
            self._end_stream()
        if self._reader:
            self._reader.join()
        return self._received

    def resume(self, stream: Stream, received_there: int) -> None:
        """Begin, or go on after `suspend`. The other end has received that many frames."""
        with self._lock:
            if self.closed:
                return stream.socket.close()
            self._drop_acknowledged(received_there)
            self._suspended, self.heard_at = False, time.perf_counter()
            self._use(stream, received_there)
            self.start(lambda: stream)

    def send(self, message: Message, body: Array | None = None, flush: bool = True) -> None:
        """Without ``flush``, it waits for the next message, to share its system call."""
        with self._lock:
            if self.closed:
                return
            if body is None:
                self._ready.append((0, encode(message)))
            else:
                self._transfers.append(_BodyTransfer(message, body))
            if flush:
                self._flush()

    def flush(self) -> None:
        with self._lock:
            self._flush()

    def ping(self) -> None:
        """Ask for an acknowledgement, unless one is due already."""
        with self._lock:
            if self._stream and self.window.asked_at_s() == float("inf"):
                self._ready.append((_WANTS_ANSWER, b""))
            self._flush()

    def unanswered_s(self) -> float:
        """How long an acknowledgement has been due, with nothing heard from the other end."""
        with self._lock:
            asked_at_s = 0.0 if self._suspended else self.window.asked_at_s()
            return max(0.0, time.perf_counter() - max(self.heard_at, asked_at_s))

    def withdraw(self, unwanted: Callable[[Message], bool]) -> list[Message]:
        """Take back the unwanted messages whose bodies have not been sent whole, and give them."""
        with self._lock:
            found = [each for each in self._transfers if unwanted(each.message)]
            if found:
                self._transfers = deque(t for t in self._transfers if not unwanted(t.message))
                if found[0].flat is not None:
                    self._ready.append((_DROPS_BODY, b""))
            return [each.message for each in found]

    def close(self) -> None:
        with self._lock:
            has_no_reader = self._suspended and not self.closed
            self._shut_down()
        if has_no_reader:
            self._receiver.connection_closed()

    def _shut_down(self) -> None:
        self.closed = True
        self._transfers.clear()
        self._unacknowledged.clear()
        self._end_stream()

    def _end_stream(self) -> None:
        """This wakes the reading thread, which does the rest."""
        self._unwritten.clear()
        if self._stream:
            with contextlib.suppress(OSError):
                self._stream.socket.shutdown(socket.SHUT_RDWR)

    # Sending. These are called with the lock held, except `_wait_to_write`.

    def _use(self, stream: Stream, received_there: int = 0) -> None:
        self._stream, self._unread = stream, memoryview(b"")
        self.window = SendWindow(self._meters.uplink, stream.round_trip_s, received_there)
        again, self._unacknowledged = self._unacknowledged, deque()
        self._flush([part for each in again for part in self._frame(*each, time.perf_counter())])

    def _drop_acknowledged(self, frames: int) -> None:
        if not 0 <= (count := frames - self.window.acknowledged) <= len(self._unacknowledged):
            raise ProtocolError("it acknowledged frames that were never sent")
        for _ in range(count):
            self._unacknowledged.popleft()

    def _flush(self, first: Iterable[Bytes] = ()) -> None:
        if self.closed or not (stream := self._stream):
            return
        now_s, parts = time.perf_counter(), list(first)
        for flags, message in self._ready:
            parts += self._frame(flags, message, b"", now_s)
        self._ready.clear()
        while self._transfers and self.window.has_room():
            transfer, flags, message = self._transfers[0], _WANTS_ANSWER, b""
            if transfer.flat is None:
                transfer.flat = np.ascontiguousarray(transfer.body)
                flags, message = _STARTS_BODY, encode(transfer.message)
            chunk = transfer.next_chunk(self.window.chunk_bytes)
            parts += self._frame(flags, message, chunk, now_s)
            transfer.done_bytes += len(chunk)
            if transfer.complete:
                self._transfers.popleft()
        if parts:
            self._unwritten += filter(len, stream.to_wire(parts))
        if not self._socket_full and not self._write(stream.socket):
            self._socket_full = True
            threading.Thread(None, self._wait_to_write, None, [stream.socket], daemon=True).start()

    def _frame(self, flags: int, message: bytes, chunk: Bytes, now_s: float) -> list[Bytes]:
        if not flags & _ONLY_ACKNOWLEDGES:
            size_bytes = _HEADER.size + len(message) + len(chunk)
            flags |= self.window.record(size_bytes, now_s, bool(flags & _WANTS_ANSWER))
            if self._resumable:
                self._unacknowledged.append((flags, message, chunk))
        held_us = min(int(1e6 * (now_s - self._received_at)), 2**32 - 1)
        return [
            _HEADER.pack(flags, len(message), len(chunk), self._received, held_us),
            message,
            chunk,
        ]

    def _write(self, connected: socket.socket) -> bool:
        """Write what the socket takes now, and give whether that was all."""
        unwritten = self._unwritten
        try:
            while unwritten:
                parts = list(itertools.islice(unwritten, _PARTS_AT_ONCE))
                count = connected.sendmsg(parts, (), socket.MSG_DONTWAIT | socket.MSG_NOSIGNAL)
                while count:
                    if len(part := unwritten.popleft()) > count:
                        unwritten.appendleft(memoryview(part)[count:])
                    count -= min(count, len(part))
        except BlockingIOError:
            return False
        except OSError:
            self._end_stream()
        return True

    def _wait_to_write(self, connected: socket.socket) -> None:
        with contextlib.suppress(OSError, ValueError), selectors.DefaultSelector() as selector:
            selector.register(connected, selectors.EVENT_WRITE)
            while True:
                selector.select(1)
                with self._lock:
                    if not self._stream or self._stream.socket is not connected:
                        return
                    if self._write(connected):
                        self._socket_full = False
                        return

    # Receiving, on the connection's own thread.

    def _run(self, open_stream: Callable[[], Stream]) -> None:
        may_resume = False
        try:
            stream = open_stream()
            with self._lock:
                if not self._stream:
                    self._use(stream)
            while not self.closed:
                self._read_frame(stream)
        except Exception as error:
            may_resume = self._resumable and isinstance(error, OSError | EOFError)
            _log.debug("a connection's stream has ended", exc_info=True)
        with self._lock:
            self._end_stream()
            if self._stream:
                self._stream.socket.close()
            self._stream, self._socket_full = None, False
            if may_resume and not self.closed:
                self._suspended = True
                return
            self._shut_down()
        self._incoming = None
        self._receiver.connection_closed()

    def _read_frame(self, stream: Stream) -> None:
        header = _HEADER.unpack(self._read(stream, _HEADER.size))
        flags, message_bytes, chunk_bytes, acknowledged, held_us = header
        if flags >= 2 * _ONLY_ACKNOWLEDGES or message_bytes > self._most_message_bytes:
            raise ProtocolError("a frame has unknown flags, or too large a message")
        self.heard_at = time.perf_counter()
        with self._lock:
            if self._resumable:
                self._drop_acknowledged(acknowledged)
            self.window.acknowledge(acknowledged, self.heard_at - held_us / 1e6)
        message = decode(self._read(stream, message_bytes)) if message_bytes else None
        body = None if message is None else self._receiver.room_for(message)
        if (body is not None) != bool(flags & _STARTS_BODY):
            raise ProtocolError("a message has a body where none belongs, or lacks one")
        if flags & _DROPS_BODY:
            self._incoming = None
        if message is not None and body is not None:
            flat = None
            if body.flags.writeable:
                flat = body if body.flags.c_contiguous else np.empty(body.shape, body.dtype)
            self._incoming, message = _BodyTransfer(message, body, flat), None
        if chunk_bytes or body is not None:
            message, body = self._read_chunk(stream, chunk_bytes)
            if not flags & _STARTS_BODY:  # The link has been busy since the last chunk.
                self._meters.downlink.add(chunk_bytes, self._chunk_at, time.perf_counter())
            self._chunk_at = self.heard_at = time.perf_counter()
        with self._lock:
            if not flags & _ONLY_ACKNOWLEDGES:
                self._received, self._received_at = self._received + 1, self.heard_at
            if flags & _WANTS_ANSWER:
                self._ready.append((_ONLY_ACKNOWLEDGES, b""))
            if flags & _WANTS_ANSWER or self._transfers:
                self._flush()
        if message is not None:
            self._receiver.receive(message, body)

    def _read_chunk(self, stream: Stream, size_bytes: int) -> tuple[Message | None, Array | None]:
        """Gives the message and its body, if this chunk completes them."""
        transfer = self._incoming
        if transfer is None or len(room := transfer.next_chunk(size_bytes)) < size_bytes:
            raise ProtocolError("a chunk does not fit in any body")
        self._fill(stream, room)
        transfer.done_bytes += size_bytes  # Only now, since a chunk that breaks off comes again.
        if not transfer.complete:
            return None, None
        self._incoming = None
        if transfer.flat is not None and transfer.flat is not transfer.body:
            np.copyto(transfer.body, transfer.flat)
        return transfer.message, transfer.body

    def _read(self, stream: Stream, size_bytes: int) -> memoryview:
        """The next bytes, which stay valid until the next call."""
        if not self._unread:
            self._unread = self._read_ahead[: stream.receive_into(self._read_ahead)]
        if size_bytes <= len(self._unread):
            data, self._unread = self._unread[:size_bytes], self._unread[size_bytes:]
            return data
        self._fill(stream, data := memoryview(bytearray(size_bytes)))
        return data

    def _fill(self, stream: Stream, room: memoryview) -> None:
        count = min(len(room), len(self._unread))
        room[:count], self._unread = self._unread[:count], self._unread[count:]
        while count < len(room):
            count += stream.receive_into(room[count:], fill=True)
