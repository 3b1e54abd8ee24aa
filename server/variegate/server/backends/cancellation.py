"""How work learns that its caller no longer waits: a deadline, a cancellation, or a drain's end."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import grpc

from variegate.server.backends.statuses import StatusError


class Stop:
    """One call's signal. Any thread may give it."""

    def __init__(self) -> None:
        self.is_given = False
        self._listeners: list[Callable[[], object]] = []
        self._lock = threading.Lock()

    def give(self) -> None:
        with self._lock:
            self.is_given = True
            for listener in self._listeners:
                listener()

    def tell(self, listener: Callable[[], object]) -> None:
        with self._lock:
            self._listeners.append(listener)
            if self.is_given:
                listener()

    @contextmanager
    def calling(self, listener: Callable[[], object]) -> Iterator[None]:
        self.tell(listener)
        try:
            yield
        finally:
            with self._lock:
                self._listeners.remove(listener)


CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)
"""Of the call that this thread works for."""


@contextmanager
def on_stop(listener: Callable[[], object]) -> Iterator[None]:
    """Within this, `listener` is called if the caller goes. It runs on any thread: never wait."""
    with (CURRENT.get() or Stop()).calling(listener):
        yield


def check_deadline(deadline: float) -> None:
    """Raise if the deadline has passed, or if this thread's call has been stopped."""
    if time.monotonic() >= deadline:
        raise StatusError(grpc.StatusCode.DEADLINE_EXCEEDED, "the deadline has passed")
    if (stop := CURRENT.get()) is not None and stop.is_given:
        raise StatusError(grpc.StatusCode.CANCELLED, "the call was cancelled")
