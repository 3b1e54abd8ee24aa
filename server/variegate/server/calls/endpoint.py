"""The life of one call: its admission, its one message, its turn, its status and its count."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import grpc

from variegate.common.errors import FieldError
from variegate.server.backends import cancellation
from variegate.server.backends.statuses import StatusError, status_of
from variegate.server.calls.arrivals import Arrivals
from variegate.server.calls.gate import Gate
from variegate.server.calls.pools import WorkerPool
from variegate.server.calls.transport import Call, Status
from variegate.server.telemetry.metrics import Metrics, request_cell
from variegate.server.telemetry.slow_calls import SlowLog

_logger = logging.getLogger(__name__)

Behavior = Callable[[Call], bytes]
"""Gives the response to a call's message."""

LIGHT_BYTES = 8192
"""Beyond its query, a message that takes no longer to read than a quick search to run."""
# A client cancels by its own clock, a little before the deadline that it sent.
DEADLINE_SLACK = 0.02
_Code = grpc.StatusCode
EXPIRED = _Code.DEADLINE_EXCEEDED, "the deadline has passed"


@dataclass(frozen=True, slots=True)
class Shared:
    """What all of a server's endpoints use."""

    gate: Gate
    arrivals: Arrivals
    metrics: Metrics
    slow_log: SlowLog
    learn_fields: Callable[[float], None] | None = None
    """If the backend may know its fields from before a change."""


class Endpoint:
    """One RPC method. A call is refused unread if its pool is full, and joins it once read."""

    def __init__(
        self,
        shared: Shared,
        service: str,
        name: str,
        behavior: Behavior,
        pool: WorkerPool,
        heavy_pool: WorkerPool | None = None,
    ) -> None:
        """`heavy_pool` takes the calls whose message is not light."""
        self.method = f"/{service}/{name}"
        self._service, self._name = service, name
        self._behavior, self._pool, self._heavy_pool = behavior, pool, heavy_pool or pool
        self._gate, self._metrics, self._slow_log = shared.gate, shared.metrics, shared.slow_log
        self._arriving, self._learn_fields = shared.arrivals.calls, shared.learn_fields
        self._cells = {code: request_cell(name, code) for code in _Code}

    def accept(self, call: Call) -> None:
        refusal = self._gate.refusal(self._service, self._name, call.metadata)
        if refusal is None and self._has_room():
            self._arriving[call] = None
            call.read(self._on_read)
        else:
            self._refuse(call, refusal or queue_full(self._pool))

    def _has_room(self) -> bool:
        return self._pool.in_flight < self._pool.capacity

    def _on_read(self, call: Call) -> None:
        del self._arriving[call]
        if call.fault is None:
            self.dispatch(call)
        elif call.expiry - time.time() < DEADLINE_SLACK:
            self._refuse(call, EXPIRED)
        else:
            self._refuse(call, call.fault)

    def dispatch(self, call: Call) -> None:
        """Send a call that has been read on its way."""
        pool = self._pool if len(call.message) <= LIGHT_BYTES else self._heavy_pool
        self._queue(call, pool, self._behavior)

    def _queue(self, call: Call, pool: WorkerPool, behavior: Behavior) -> None:
        call.watch()
        if not pool.admit(partial(self._answer, call, pool, behavior), 1, len(call.message)):
            self._refuse(call, queue_full(pool))

    def _answer(self, call: Call, pool: WorkerPool, behavior: Behavior) -> None:
        began = time.monotonic()
        cancellation.CURRENT.set(call.stop)
        try:
            try:
                cancellation.check_deadline(call.deadline())
                response = behavior(call)
            except FieldError:
                if self._learn_fields is None:
                    raise
                self._learn_fields(call.deadline())
                response = self._behavior(call)
            finally:
                # Before the caller hears, or its next call could find this one still in the pool.
                pool.leave(1, len(call.message))
        except Exception as error:
            self._fail(call, error, began)
        else:
            self._succeed(call, response, began)

    def _succeed(self, call: Call, response: bytes, began: float) -> None:
        self._metrics.add(self._cells[_Code.OK])
        self._note_if_slow(call, _Code.OK, began)
        call.respond(response)

    def _fail(self, call: Call, error: Exception, began: float | None = None) -> None:
        code, message = status_of(error)
        if code is _Code.CANCELLED and call.expiry - time.time() < DEADLINE_SLACK:
            code, message = EXPIRED
        fields = {"method": self._name, "code": code.name}
        if code is _Code.INTERNAL:
            _logger.error("call failed", exc_info=error, extra=fields)
        elif code is _Code.INVALID_ARGUMENT or isinstance(error, StatusError):
            # These can come in floods, and their messages may quote a caller's vector.
            _logger.debug("call refused", extra=fields)
        else:
            _logger.warning("call refused", extra={**fields, "cause": message})
        self._note_if_slow(call, code, began or time.monotonic())
        self._refuse(call, (code, message))

    def _refuse(self, call: Call, status: Status) -> None:
        self._metrics.add(self._cells[status[0]])
        call.fail(*status)

    def _note_if_slow(self, call: Call, code: grpc.StatusCode, began: float) -> None:
        seconds = time.monotonic() - call.accepted
        if self._slow_log.wants(self._name, seconds):
            self._slow_log.write(
                call.metadata,
                method=self._name,
                code=code.name,
                seconds=round(seconds, 4),
                waited=round(began - call.accepted, 4),
                peer=call.peer(),
                request_bytes=len(call.message),
                **(call.notes or {}),
            )


def queue_full(pool: WorkerPool) -> Status:
    return _Code.RESOURCE_EXHAUSTED, f"the server's {pool.name} queue is full (--max-queue)"
