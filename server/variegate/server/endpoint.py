"""The life of one call: its deadline, its one message, its status and its count."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import grpc

from variegate.common.errors import InvalidArgumentError
from variegate.server.backend import LONGEST_WAIT, check_deadline
from variegate.server.metrics import Metrics, request_cell
from variegate.server.pool import AtOnce, Lane
from variegate.server.statuses import StatusError, status_of

_logger = logging.getLogger(__name__)

Behavior = Callable[[bytes, float, float], bytes]
"""Takes the request, when it was accepted and its deadline; gives the response."""
Handler = Any  # grpc.RpcMethodHandler, which takes type parameters only in its stubs.

RECEIVE_TIMEOUT = 30.0
# A client cancels by its own clock, a little before the deadline that it sent.
_DEADLINE_SLACK = 0.02
_AT_ONCE = AtOnce()


class Endpoint:
    """One RPC method.

    Its handlers are registered as taking a stream, which on the wire is the same. gRPC then
    leaves reading the message to them, so a refused or expired call costs no reading and no
    memory, and one that is cancelled while it waits is still counted.
    """

    def __init__(
        self, service: str, name: str, behavior: Behavior, lane: Lane, metrics: Metrics
    ) -> None:
        self.service = service
        self.name = name
        self.lane = lane
        self._behavior = behavior
        self._metrics = metrics
        self._ok_cell = request_cell(name, grpc.StatusCode.OK)
        self._receiving: dict[grpc.ServicerContext, float] = {}
        self.handler = _handler(self._handle, lane)

    def refusal(self, code: grpc.StatusCode, message: str) -> Handler:
        """A handler that ends the call at once, and needs no worker."""
        cell = request_cell(self.name, code)

        def refuse(requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
            self._metrics.add(cell)
            context.abort(code, message)

        return at_once(refuse)

    def cancel_stalled(self) -> None:
        """Free the workers that wait for a message that does not come."""
        for context, since in self._receiving.copy().items():
            if time.monotonic() - since > RECEIVE_TIMEOUT:
                context.cancel()

    def _handle(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        now = time.monotonic()
        deadline = now + min(context.time_remaining(), LONGEST_WAIT)
        try:
            request = self._receive(requests, context, now, deadline)
            response = self._behavior(request, self.lane.current.accepted, deadline)
        except Exception as error:
            code, message = status_of(error)
            self._metrics.add(request_cell(self.name, code))
            self._log(error, code, message)
        else:
            self._metrics.add(self._ok_cell)
            return response
        context.abort(code, message)

    def _receive(
        self, requests: Iterator[bytes], context: grpc.ServicerContext, now: float, deadline: float
    ) -> bytes:
        check_deadline(deadline)
        self._receiving[context] = now
        try:
            request = next(requests)
        except (grpc.RpcError, StopIteration):
            check_deadline(deadline - _DEADLINE_SLACK)
            if context.is_active():
                raise InvalidArgumentError("the call must carry one request message") from None
            raise StatusError(grpc.StatusCode.CANCELLED, "the call was cancelled") from None
        finally:
            del self._receiving[context]
        check_deadline(deadline)
        return request

    def _log(self, error: Exception, code: grpc.StatusCode, message: str) -> None:
        fields = {"method": self.name, "code": code.name}
        if code is grpc.StatusCode.INTERNAL:
            _logger.error("call failed", exc_info=error, extra=fields)
        elif code is grpc.StatusCode.INVALID_ARGUMENT or isinstance(error, StatusError):
            # These can come in floods, and their messages may quote a caller's vector.
            _logger.debug("call refused", extra=fields)
        else:
            _logger.warning("call refused", extra={**fields, "cause": message})


def at_once(handle: Callable[[Any, Any], bytes]) -> Handler:
    """A handler for gRPC's own thread. It must not read the request."""
    return _handler(handle, _AT_ONCE)


def _handler(handle: Callable[[Any, Any], bytes], executor: ThreadPoolExecutor) -> Handler:
    return grpc.stream_unary_rpc_method_handler(run_on(executor, handle))


def run_on(executor: ThreadPoolExecutor, handle: Callable[[Any, Any], Any]) -> Any:
    """Mark a handler, so that gRPC runs it on `executor` and not on the server's own."""
    marked: Any = partial(handle)
    marked.experimental_thread_pool = executor
    return marked
