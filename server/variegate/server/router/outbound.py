"""Unary calls to another server, straight on a channel's completion queue.

grpcio's futures cost several times what the call itself does, and start a thread whenever a channel
has been idle. Like `calls/transport.py`, this uses grpcio's private layer.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import grpc
from grpc._cython.cygrpc import (
    ReceiveInitialMetadataOperation,
    ReceiveMessageOperation,
    ReceiveStatusOnClientOperation,
    SendCloseFromClientOperation,
    SendInitialMetadataOperation,
    SendMessageOperation,
)

_logger = logging.getLogger(__name__)

_NO_FLAGS = 0
_CODES = {code.value[0]: code for code in grpc.StatusCode}
_CANCELLED = grpc.StatusCode.CANCELLED.value[0]
_GRACE_SECONDS = 60.0


class Reply:
    """One call. It has a `code`, `details` and a `message` once it has ended."""

    __slots__ = ("_call", "_read", "_status", "_then", "code", "details", "message")
    _call: Any

    def __init__(self, then: "Callable[[Reply], None]") -> None:
        self._then = then
        self._read = ReceiveMessageOperation(_NO_FLAGS)
        self._status = ReceiveStatusOnClientOperation(_NO_FLAGS)

    def cancel(self) -> None:
        self._call.cancel(_CANCELLED, "the router no longer waits")

    def _end(self) -> None:
        self.code: grpc.StatusCode = _CODES.get(self._status.code(), grpc.StatusCode.UNKNOWN)
        self.details: str = self._status.details() or ""
        self.message: bytes = self._read.message()
        if self.message is None and self.code is grpc.StatusCode.OK:
            self.code, self.details = grpc.StatusCode.INTERNAL, "it sent no response"
        then = self._then
        del self._then  # It usually holds this reply, and a circle waits for the collector.
        then(self)


class Link:
    """A channel, and the one thread that ends its calls."""

    def __init__(self, channel: grpc.Channel) -> None:
        self._public, self._channel = channel, channel._channel  # type: ignore[attr-defined]
        self._started: SimpleQueue[bool] = SimpleQueue()
        threading.Thread(target=self._run, name="variegate-link", daemon=True).start()

    def start(
        self,
        method: bytes,
        request: bytes,
        deadline: float,
        metadata: Sequence[tuple[str, str]],
        then: Callable[[Reply], None],
    ) -> Reply:
        """It is not retried. `then` runs on the link's thread, so it must not take long."""
        reply = Reply(then)
        operations = (
            SendInitialMetadataOperation(metadata, _NO_FLAGS),
            SendMessageOperation(request, _NO_FLAGS),
            SendCloseFromClientOperation(_NO_FLAGS),
            ReceiveInitialMetadataOperation(_NO_FLAGS),
            reply._read,
            reply._status,
        )
        expiry = time.time() + deadline - time.monotonic()
        reply._call = self._channel.integrated_call(
            _NO_FLAGS, method, None, expiry, metadata, None, ((operations, reply),)
        )
        self._started.put(True)
        return reply

    def close(self) -> None:
        """Its open calls end as cancelled."""
        self._public.close()
        self._started.put(False)

    def retire(self) -> None:
        """Close it once the calls that have just chosen it are likely over."""
        timer = threading.Timer(_GRACE_SECONDS, self.close)
        timer.daemon = True
        timer.start()

    def _run(self) -> None:
        # Closing frees the queue once no call is open, so nothing may wait on it then.
        while self._started.get():
            while (reply := self._channel.next_call_event().tag) is None:
                pass  # With support for `fork`, a wait times out now and then.
            try:
                reply._end()
            except Exception:
                _logger.exception("a call was lost")
