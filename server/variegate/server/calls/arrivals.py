"""Calls whose message is still on the way. They hold no worker and no place in a queue."""

import time

import grpc

from variegate.server.calls.transport import Call

RECEIVE_TIMEOUT = 30.0
MAX_SLOW, SLOW_SECONDS = 64, 1.0
"""gRPC holds each message so far, and tells nothing of its size: a count bounds the memory."""

_TOO_SLOW = grpc.StatusCode.CANCELLED, "the request's message did not come in time"
_TOO_MANY = (
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    f"the messages of more than {MAX_SLOW} calls have taken over {SLOW_SECONDS:g} s to come, "
    "and this is the oldest",
)


class Arrivals:
    def __init__(self) -> None:
        self.calls: dict[Call, None] = {}
        """Oldest first. Endpoints add and remove their own."""

    def break_off_stalled(self) -> None:
        now = time.monotonic()
        slow = [call for call in self.calls.copy() if now - call.accepted > SLOW_SECONDS]
        for place, call in enumerate(slow):
            if now - call.accepted > RECEIVE_TIMEOUT:
                call.break_off(*_TOO_SLOW)
            elif place < len(slow) - MAX_SLOW:
                call.break_off(*_TOO_MANY)
