"""Unary calls, taken straight from gRPC's completion queue.

grpcio's own dispatch spends longer on a call than a search takes, and nearly as long on a refusal.
So our methods bypass it, on the same server: it keeps the ports, TLS, health and reflection. This
and `router/outbound.py` use grpcio's private layer, so `pyproject.toml` caps its version.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import grpc
from grpc._cython.cygrpc import (
    CompletionQueue,
    ReceiveCloseOnServerOperation,
    ReceiveMessageOperation,
    SendInitialMetadataOperation,
    SendMessageOperation,
    SendStatusFromServerOperation,
)

from variegate.server.backends.cancellation import Stop
from variegate.server.backends.protocol import LONGEST_WAIT

_logger = logging.getLogger(__name__)

Metadata = Sequence[tuple[str, str | bytes]]
Status = tuple[grpc.StatusCode, str]

_NO_FLAGS = _OK = 0
_CODE_NUMBERS = {code: code.value[0] for code in grpc.StatusCode}
_NO_WAIT = 0.0
_NOT_ONE_MESSAGE = grpc.StatusCode.INVALID_ARGUMENT, "the call must carry one request message"
_MOST_EVENTS = 4096
"""In one sweep of the queue, so that a flood of refusals still leaves time for answers."""


class Call:
    """End it once, with `respond` or `fail`, on any thread but not while it is being read."""

    __slots__ = (
        *("_call", "_on_end", "_read", "_then", "accepted", "expiry", "fault", "message"),
        *("metadata", "notes", "stop"),
    )
    message: bytes
    _read: Any
    _then: "Callable[[Call], None]"

    def __init__(self, event: Any, on_end: Callable[[Any], None]) -> None:
        self._call, self._on_end = event.call, on_end
        self.metadata: Metadata = event.invocation_metadata
        self.accepted = time.monotonic()
        self.expiry: float = event.call_details.deadline
        """A `time.time()` value, far off if the caller set no deadline."""
        self.fault: Status | None = None
        """Why it has no `message`."""
        self.stop: Stop | None = None
        self.notes: dict[str, Any] | None = None
        """Its shape and cost, for the log of slow calls."""

    def deadline(self) -> float:
        """As a `time.monotonic()` value."""
        return time.monotonic() + min(self.expiry - time.time(), LONGEST_WAIT)

    def peer(self) -> str:
        return str(self._call.peer(), errors="replace")

    def read(self, then: "Callable[[Call], None]") -> None:
        """`then` runs once the caller has sent all, or has gone."""
        self._then, self._read = then, ReceiveMessageOperation(_NO_FLAGS)
        self._call.start_server_batch((self._read,), self._on_message)

    def break_off(self, code: grpc.StatusCode, message: str) -> None:
        """End a `read` that takes too long."""
        self.fault = code, message
        self._call.cancel(_CODE_NUMBERS[code], message)

    def watch(self) -> Stop:
        """Have gRPC say when the caller goes. That costs an event, which quick calls do without.

        Only whoever may end the call may ask.
        """
        if self.stop is not None:
            return self.stop
        stop = self.stop = Stop()
        close, on_end, events_due = ReceiveCloseOnServerOperation(_NO_FLAGS), self._on_end, 2

        def count(event: Any) -> None:
            nonlocal events_due
            events_due -= 1
            if not events_due:
                on_end(event)

        def on_close(event: Any) -> None:
            count(event)
            if close.cancelled():
                stop.give()

        self._on_end = count
        self._call.start_server_batch((close,), on_close)
        return stop

    def respond(self, message: bytes) -> None:
        self._end(
            SendMessageOperation(message, _NO_FLAGS),
            SendStatusFromServerOperation(None, _OK, b"", _NO_FLAGS),
        )

    def fail(self, code: grpc.StatusCode, message: str) -> None:
        self._end(SendStatusFromServerOperation(None, _CODE_NUMBERS[code], message, _NO_FLAGS))

    def _end(self, *operations: Any) -> None:
        operations += (SendInitialMetadataOperation(None, _NO_FLAGS),)
        if self.stop is None:
            operations += (ReceiveCloseOnServerOperation(_NO_FLAGS),)
        self._call.start_server_batch(operations, self._on_end)

    def _on_message(self, event: Any) -> None:
        self.message = self._read.message()
        if self.message is None:
            self._refuse_messages()
        else:
            # Only a further read tells the end of the caller's stream from a second message.
            self._read = ReceiveMessageOperation(_NO_FLAGS)
            self._call.start_server_batch((self._read,), self._on_rest)

    def _on_rest(self, event: Any) -> None:
        if self._read.message() is None:
            self._then(self)
        else:
            self._refuse_messages()

    def _refuse_messages(self) -> None:
        self.fault = self.fault or _NOT_ONE_MESSAGE
        self._then(self)


class Transport:
    """Its one thread runs the acceptors, every `then`, and `on_swept`, so none may take long.

    The thread ends once the server has stopped and every call has ended.
    """

    def __init__(
        self,
        server: grpc.Server,
        acceptors: Mapping[str, Callable[[Call], None]],
        on_swept: Callable[[], None],
    ) -> None:
        """Make it before the server starts. `acceptors` go by full method name.

        `on_swept` runs whenever no further event is ready.
        """
        self._server = server._cy_server  # type: ignore[attr-defined]
        self._acceptors, self._on_swept = acceptors, on_swept
        self._queue = CompletionQueue()
        self._server.register_completion_queue(self._queue)
        for method in acceptors:
            self._server.register_method(method)
        self._open_count = 0
        """Calls that were asked for and have not ended."""
        self._asking = True
        self._asking_lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="variegate-accept", daemon=True)

    def start(self, depth: int) -> None:
        """Keep asking for `depth` calls of each method. Call it once the server has started.

        A call that nobody has asked for waits inside gRPC, which cancels it when it stops.
        """
        for method, accept in self._acceptors.items():
            self._listen(method, accept, depth)
        self._thread.start()

    def stop_asking(self) -> None:
        """Call it before stopping the server, which frees the memory that asking uses."""
        with self._asking_lock:
            self._asking = False

    def join(self, seconds: float) -> None:
        """Wait for every call to end."""
        self._thread.join(seconds)

    def _listen(self, method: str, accept: Callable[[Call], None], depth: int) -> None:
        ask, queue, on_end = self._server.request_registered_call, self._queue, self._on_end

        def on_call(event: Any) -> None:
            if not event.success:
                return on_end(event)
            with self._asking_lock:
                if self._asking:
                    ask(queue, queue, method, on_call)
                    self._open_count += 1
            accept(Call(event, on_end))

        for _ in range(depth):
            ask(queue, queue, method, on_call)
        self._open_count += depth

    def _on_end(self, event: Any) -> None:
        self._open_count -= 1

    def _run(self) -> None:
        while self._open_count:
            for step in (self._sweep, self._on_swept):
                try:
                    step()
                except Exception:
                    _logger.exception("a call was lost")

    def _sweep(self) -> None:
        """Wait for one event, and handle it and all that are ready behind it."""
        poll, wait = self._queue.poll, None
        for _ in range(_MOST_EVENTS):
            event = poll(wait)
            handle, wait = event.tag, _NO_WAIT
            if handle is None:
                return
            handle(event)
