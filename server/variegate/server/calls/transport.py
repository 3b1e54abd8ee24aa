"""Unary calls, taken straight from gRPC's completion queue.

grpcio's own dispatch spends longer on a call than a search takes, and nearly as long on a refusal.
So our methods bypass it, on the same server: it keeps the ports, TLS, health and reflection. This
is the only file that uses grpcio's private layer, for whose sake `pyproject.toml` caps its version.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import grpc
from grpc._cython import cygrpc

_logger = logging.getLogger(__name__)

Metadata = Sequence[tuple[str, str | bytes]]

_NO_FLAGS = 0
_CODE_NUMBERS = {code: code.value[0] for code in grpc.StatusCode}
_BURST_SECONDS, _BURST_EVENTS = 0.002, 512
_NO_WAIT = 0.0


class _Outbox:
    """Sends at once, unless it is holding."""

    def __init__(self) -> None:
        self._held: list[Callable[[], object]] | None = None
        self._lock = threading.Lock()

    def put(self, send: Callable[[], object]) -> None:
        with self._lock:
            if self._held is not None:
                self._held.append(send)
                return
        send()

    def flush(self, then_hold: bool) -> None:
        with self._lock:
            held, self._held = self._held, [] if then_hold else None
        for send in held or ():
            send()


class Call:
    """Either `refuse` it, or `admit` it and then end it once, with `respond` or `fail`."""

    __slots__ = ("_call", "_events_due", "_on_end", "_outbox", "expiry", "is_cancelled", "metadata")

    def __init__(self, event: Any, outbox: _Outbox, on_end: Callable[[], None]) -> None:
        self._call, self._outbox, self._on_end = event.call, outbox, on_end
        self._events_due = 1
        self.is_cancelled = False
        self.metadata: Metadata = event.invocation_metadata
        self.expiry: float = event.call_details.deadline
        """A `time.time()` value, far off if the caller set no deadline."""

    def refuse(self, code: grpc.StatusCode, message: str) -> None:
        self._end(code, message, cygrpc.ReceiveCloseOnServerOperation(_NO_FLAGS))

    def admit(self) -> None:
        """Keep `is_cancelled` true to the call from now on. Only an acceptor may call it."""
        self._events_due += 1
        close = cygrpc.ReceiveCloseOnServerOperation(_NO_FLAGS)
        self._call.start_server_batch((close,), self._on_close)

    def receive(self, then: Callable[[bytes | None], None]) -> None:
        """`then` gets the message, or None if there will be none."""
        read = cygrpc.ReceiveMessageOperation(_NO_FLAGS)

        def on_read(event: Any) -> None:
            self.is_cancelled |= not event.success
            then(read.message())

        self._call.start_server_batch((read,), on_read)

    def cancel(self) -> None:
        """Break off a `receive`."""
        self.is_cancelled = True
        self._call.cancel()

    def respond(self, message: bytes) -> None:
        self._end(grpc.StatusCode.OK, "", cygrpc.SendMessageOperation(message, _NO_FLAGS))

    def fail(self, code: grpc.StatusCode, message: str) -> None:
        self._end(code, message)

    def _end(self, code: grpc.StatusCode, details: str, *others: Any) -> None:
        operations = (
            cygrpc.SendInitialMetadataOperation(None, _NO_FLAGS),
            cygrpc.SendStatusFromServerOperation(None, _CODE_NUMBERS[code], details, _NO_FLAGS),
            *others,
        )
        self._outbox.put(partial(self._call.start_server_batch, operations, self._count_event))

    def _on_close(self, event: Any) -> None:
        self.is_cancelled |= event.batch_operations[0].cancelled()
        self._count_event(event)

    def _count_event(self, event: Any) -> None:
        self._events_due -= 1
        if not self._events_due:
            self._on_end()


class Transport:
    """Its one thread runs every acceptor and every `then`, so none of them may wait.

    The thread ends once the server has stopped and every call has ended.
    """

    def __init__(
        self,
        server: grpc.Server,
        acceptors: Mapping[str, Callable[[Call], None]],
        is_swamped: Callable[[], bool],
    ) -> None:
        """Make it before the server starts. `acceptors` go by full method name.

        `is_swamped` says that the queue is nearly full, and the workers have calls in hand.
        """
        self._server = server._cy_server  # type: ignore[attr-defined]
        self._acceptors, self._is_swamped = acceptors, is_swamped
        self._outbox = _Outbox()
        self._queue = cygrpc.CompletionQueue()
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
            on_call = self._listener(method, accept)
            for _ in range(depth):
                self._ask(method, on_call)
        self._thread.start()

    def stop_asking(self) -> None:
        """Call it before stopping the server, which frees the memory that asking uses."""
        with self._asking_lock:
            self._asking = False

    def join(self, seconds: float) -> None:
        self._thread.join(seconds)

    def _listener(self, method: str, accept: Callable[[Call], None]) -> Callable[[Any], None]:
        def on_call(event: Any) -> None:
            if event.success:
                self._ask(method, on_call)
                accept(Call(event, self._outbox, self._on_end))
            else:
                self._on_end()

        return on_call

    def _ask(self, method: str, on_call: Callable[[Any], None]) -> None:
        with self._asking_lock:
            if self._asking:
                self._server.request_registered_call(self._queue, self._queue, method, on_call)
                self._open_count += 1

    def _on_end(self) -> None:
        self._open_count -= 1

    def _run(self) -> None:
        while self._open_count:
            try:
                if self._is_swamped():
                    self._work_in_bursts()
                else:
                    self._handle_next(None)
            except Exception:
                _logger.exception("a call was lost")

    def _work_in_bursts(self) -> None:
        """Waking threads for each call takes most of a refusal's time, and that from the workers.

        Behind a full queue, two more milliseconds matter to no caller.
        """
        try:
            while self._is_swamped():
                self._outbox.flush(then_hold=True)
                if not all(self._handle_next(_NO_WAIT) for _ in range(_BURST_EVENTS)):
                    time.sleep(_BURST_SECONDS)
        finally:
            self._outbox.flush(then_hold=False)

    def _handle_next(self, deadline: float | None) -> bool:
        """False if nothing came by the deadline."""
        event = self._queue.poll(deadline)
        if event.tag is None:
            return False
        event.tag(event)
        return True
