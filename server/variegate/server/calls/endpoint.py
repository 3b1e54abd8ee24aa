"""The life of one call: its admission, its deadline, its one message, its status and its count."""

import logging
import time
from collections.abc import Callable
from functools import partial

import grpc

from variegate.common.errors import InvalidArgumentError
from variegate.server.backends.protocol import LONGEST_WAIT, check_deadline
from variegate.server.backends.statuses import StatusError, status_of
from variegate.server.calls.gate import Gate
from variegate.server.calls.pool import Lane
from variegate.server.calls.transport import Call
from variegate.server.monitoring.metrics import Metrics, request_cell

_logger = logging.getLogger(__name__)

Behavior = Callable[[bytes, float, float], bytes]
"""Takes the request, when it was accepted and its deadline; gives the response."""

RECEIVE_TIMEOUT = 30.0
# A client cancels by its own clock, a little before the deadline that it sent.
_DEADLINE_SLACK = 0.02
_QUEUE_FULL = grpc.StatusCode.RESOURCE_EXHAUSTED, "the server's queue is full (--max-queue)"


class Endpoint:
    """One RPC method.

    A call's message is read only when its turn comes, so one that waits or is refused costs no
    reading and little memory.
    """

    def __init__(
        self, service: str, name: str, behavior: Behavior, lane: Lane, gate: Gate, metrics: Metrics
    ) -> None:
        self.method = f"/{service}/{name}"
        self.lane = lane
        self._service, self._name = service, name
        self._behavior = behavior
        self._gate = gate
        self._metrics = metrics
        self._cells = {code: request_cell(name, code) for code in grpc.StatusCode}
        self._receiving: dict[Call, float] = {}

    def accept(self, call: Call) -> None:
        refusal = self._gate.refusal(self._service, call.metadata)
        if refusal is None and self.lane.has_room():
            call.admit()
            self.lane.enter(partial(self._receive, call, time.monotonic()))
        else:
            code, message = refusal or _QUEUE_FULL
            self._metrics.add(self._cells[code])
            call.refuse(code, message)
        self.lane.hand_out_turns()

    def cancel_stalled(self) -> None:
        """Free the turns of calls whose message does not come."""
        for call, since in self._receiving.copy().items():
            if time.monotonic() - since > RECEIVE_TIMEOUT:
                call.cancel()

    def _receive(self, call: Call, accepted: float) -> None:
        def received(request: bytes | None) -> None:
            del self._receiving[call]
            self.lane.pool.put(partial(self._answer, call, accepted, request))

        self._receiving[call] = time.monotonic()
        call.receive(received)

    def _answer(self, call: Call, accepted: float, request: bytes | None) -> None:
        deadline = time.monotonic() + min(call.expiry - time.time(), LONGEST_WAIT)
        try:
            if request is None or call.is_cancelled:
                check_deadline(deadline - _DEADLINE_SLACK)
                if call.is_cancelled:
                    raise StatusError(grpc.StatusCode.CANCELLED, "the call was cancelled")
                raise InvalidArgumentError("the call must carry one request message")
            check_deadline(deadline)
            response = self._behavior(request, accepted, deadline)
        except Exception as error:
            code, message = status_of(error)
            self._log(error, code, message)
            self.lane.leave()
            self._metrics.add(self._cells[code])
            call.fail(code, message)
        else:
            # Before the caller hears, or its next call could find this one still in the lane.
            self.lane.leave()
            self._metrics.add(self._cells[grpc.StatusCode.OK])
            call.respond(response)

    def _log(self, error: Exception, code: grpc.StatusCode, message: str) -> None:
        fields = {"method": self._name, "code": code.name}
        if code is grpc.StatusCode.INTERNAL:
            _logger.error("call failed", exc_info=error, extra=fields)
        elif code is grpc.StatusCode.INVALID_ARGUMENT or isinstance(error, StatusError):
            # These can come in floods, and their messages may quote a caller's vector.
            _logger.debug("call refused", extra=fields)
        else:
            _logger.warning("call refused", extra={**fields, "cause": message})
