"""The MultiSearch RPC, by which a router sends the searches that it has ready in one call.

Each goes the way of any Search. One that is refused, or needs a worker, gets an empty response, so
that it holds up no other. The router then sends it alone.
"""

import threading

import grpc

from variegate.common.errors import InvalidArgumentError
from variegate.server.backends.cancellation import Stop
from variegate.server.calls.endpoint import Endpoint, Shared
from variegate.server.calls.gate import SEARCH_SERVICE
from variegate.server.calls.limits import MAX_MULTI_BYTES, MAX_MULTI_SEARCHES
from variegate.server.calls.pools import WorkerPool
from variegate.server.calls.transport import Call
from variegate.server.codec.requests import parse
from variegate.v1.search_pb2 import MultiSearchRequest, MultiSearchResponse


class Subcall(Call):
    """One of the searches."""

    __slots__ = ("_number", "_parent")

    def __init__(self, parent: "_Parent", number: int, message: bytes) -> None:
        call = parent.call
        self.metadata, self.accepted, self.expiry = call.metadata, call.accepted, call.expiry
        self._parent, self._number, self.message, self.notes = parent, number, message, None

    def peer(self) -> str:
        return self._parent.call.peer()

    def watch(self) -> Stop:
        with self._parent.lock:
            return self._parent.call.watch()

    def respond(self, message: bytes) -> None:
        self._parent.take(self._number, message)

    def fail(self, code: grpc.StatusCode, message: str) -> None:
        self.respond(b"")


class _Parent:
    def __init__(self, call: Call, count: int) -> None:
        self.call, self.lock = call, threading.Lock()
        self._responses, self._open_count = [b""] * count, count

    def take(self, number: int, response: bytes) -> None:
        with self.lock:
            self._responses[number] = response
            self._open_count -= 1
            if self._open_count:
                return
        self.call.respond(MultiSearchResponse(responses=self._responses).SerializeToString())


class MultiSearchEndpoint(Endpoint):
    def __init__(self, shared: Shared, searches: Endpoint, pool: WorkerPool) -> None:
        super().__init__(shared, SEARCH_SERVICE, "MultiSearch", _on_no_worker, pool)
        self._searches = searches

    def dispatch(self, call: Call) -> None:
        try:
            messages = _searches_in(call.message)
        except InvalidArgumentError as error:
            return self._fail(call, error)
        self._metrics.add(self._cells[grpc.StatusCode.OK])
        parent = _Parent(call, len(messages))
        for number, message in enumerate(messages):
            self._searches.dispatch(Subcall(parent, number, message))


def _on_no_worker(call: Call) -> bytes:
    raise AssertionError("`dispatch` queues nothing")


def _searches_in(message: bytes) -> list[bytes]:
    if len(message) <= MAX_MULTI_BYTES:
        searches = parse(MultiSearchRequest, message).searches
        if 1 <= len(searches) <= MAX_MULTI_SEARCHES:
            return searches[:]
    raise InvalidArgumentError(
        f"MultiSearch takes 1 to {MAX_MULTI_SEARCHES} searches, of {MAX_MULTI_BYTES} bytes or less"
    )
