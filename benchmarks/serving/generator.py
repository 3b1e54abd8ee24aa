"""A gRPC load generator light enough to overload a server that shares its cores.

A grpcio client spends as long on a call as the server does. This one writes prepared HTTP/2
frames and reads only frame headers, so it tells an answer from a refusal by whether a message
came; the server's metrics give the statuses.
"""

import select
import socket
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from variegate.common.errors import VariegateError

SEARCH = "/variegate.v1.SearchService/Search"
BATCH_SEARCH = "/variegate.v1.SearchService/BatchSearch"
TOKEN = "for-the-benchmark"
OPEN_CALLS = 48

_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _WINDOW_UPDATE = 0, 1, 3, 4, 6, 8
_END_STREAM = _ACK = 1
_END_HEADERS = 4
_INITIAL_WINDOW_SIZE = 4
_FIRST_WINDOW = 65_535
_WINDOW = 2**30
_MAX_FRAME = 16_384


@dataclass
class Tally:
    """What became of the calls of one run."""

    seconds: float = 0.0
    latencies: list[float] = field(default_factory=list)
    """Of the calls that were answered."""
    refused: int = 0

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def milliseconds(self) -> list[float]:
        """The median and the 99th percentile."""
        return list(np.percentile(self.latencies, [50, 99]) * 1000)

    def all_answered(self) -> "Tally":
        if self.refused or not self.latencies:
            raise VariegateError(f"{self.refused} calls failed, {len(self.latencies)} did not")
        return self


def _frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def _header_block(method: str, address: str, timeout: int) -> bytes:
    headers = {
        ":method": "POST",
        ":scheme": "http",
        ":path": method,
        ":authority": address,
        "content-type": "application/grpc",
        "te": "trailers",
        "grpc-timeout": f"{timeout}S",
        "authorization": f"Bearer {TOKEN}",
    }
    return b"".join(
        bytes([0, len(name), *name.encode(), len(value), *value.encode()])
        for name, value in headers.items()
    )


class _Connection:
    def __init__(self, address: str, method: str, timeout: int, tally: Tally) -> None:
        host, _, port = address.rpartition(":")
        self.socket = socket.create_connection((host, int(port)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.started: dict[int, float] = {}
        self.send_window = _FIRST_WINDOW
        self._headers = _header_block(method, address, timeout)
        self._tally = tally
        self._next_stream = 1
        self._answered: set[int] = set()
        self._unread = b""
        self._unacknowledged = 0
        self._outgoing = [
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
            _frame(_SETTINGS, 0, 0, struct.pack(">HI", _INITIAL_WINDOW_SIZE, _WINDOW)),
            _frame(_WINDOW_UPDATE, 0, 0, struct.pack(">I", _WINDOW)),
        ]

    def start_call(self, body: bytes, now: float) -> None:
        stream = self._next_stream
        self._next_stream += 2
        self.started[stream] = now
        self.send_window -= len(body)
        self._outgoing.append(_frame(_HEADERS, _END_HEADERS, stream, self._headers))
        for start in range(0, len(body), _MAX_FRAME):
            flags = _END_STREAM if start + _MAX_FRAME >= len(body) else 0
            self._outgoing.append(_frame(_DATA, flags, stream, body[start : start + _MAX_FRAME]))

    def exchange(self, patience: float) -> None:
        """Send what is waiting, then read what has come within `patience` seconds."""
        if self._outgoing:
            self.socket.sendall(b"".join(self._outgoing))
            self._outgoing.clear()
        if not select.select([self.socket], [], [], patience)[0]:
            return
        received = self.socket.recv(1 << 18)
        if not received:
            raise ConnectionError("the server closed the connection")
        data, at, now = self._unread + received, 0, time.perf_counter()
        while at + 9 <= len(data):
            size_and_kind, flags, stream = struct.unpack_from(">IBI", data, at)
            end = at + 9 + (size_and_kind >> 8)
            if end > len(data):
                break
            self._on_frame(size_and_kind & 0xFF, flags, stream, data[at + 9 : end], now)
            at = end
        self._unread = data[at:]

    def _on_frame(self, kind: int, flags: int, stream: int, payload: bytes, now: float) -> None:
        if kind == _DATA:
            self._answered.add(stream)
            self._unacknowledged += len(payload)
            if self._unacknowledged > _WINDOW // 2:
                credit = struct.pack(">I", self._unacknowledged)
                self._outgoing.append(_frame(_WINDOW_UPDATE, 0, 0, credit))
                self._unacknowledged = 0
        elif (kind == _RESET or (kind == _HEADERS and flags & _END_STREAM)) and (
            stream in self.started
        ):
            started = self.started.pop(stream)
            if stream in self._answered:
                self._answered.remove(stream)
                self._tally.latencies.append(now - started)
            else:
                self._tally.refused += 1
        elif kind == _WINDOW_UPDATE and stream == 0:
            self.send_window += int.from_bytes(payload)
        elif kind in (_SETTINGS, _PING) and not flags & _ACK:
            self._outgoing.append(_frame(kind, _ACK, 0, payload if kind == _PING else b""))


def run_load(
    address: str,
    method: str,
    requests: Sequence[bytes],
    seconds: float,
    *,
    concurrency: int | None = None,
    rate: float | None = None,
    timeout: int = 10,
) -> Tally:
    """Keep `concurrency` calls open, or else start `rate` a second whatever comes back."""
    bodies = [struct.pack(">BI", 0, len(request)) + request for request in requests]
    largest, next_bodies = max(map(len, bodies)), cycle(bodies)
    tally = Tally()
    connection = _Connection(address, method, timeout, tally)
    with connection.socket:
        began, sent = time.perf_counter(), 0
        while (now := time.perf_counter()) < began + seconds or not sent:
            if rate is None:
                due = (concurrency or 1) - len(connection.started)
            else:
                due = int((now - began) * rate) - sent
            for _ in range(min(due, connection.send_window // largest)):
                connection.start_call(next(next_bodies), now)
                sent += 1
            connection.exchange(0.001)
        while connection.started:  # Each has a deadline.
            connection.exchange(0.1)
        tally.seconds = time.perf_counter() - began
    return tally
