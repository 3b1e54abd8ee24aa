"""One thread for many timers, nearly all of which are cleared before they fire."""

import logging
import math
import threading
import time
from collections.abc import Callable

_logger = logging.getLogger(__name__)

Callback = Callable[[], None]
"""It must not take long."""


class Timers:
    def __init__(self) -> None:
        self._times: dict[Callback, float] = {}
        self._wakes_at, self._is_open = math.inf, True
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        threading.Thread(target=self._run, name="variegate-timers", daemon=True).start()

    def set(self, callback: Callback, when: float) -> None:
        """In place of any time that it had. `when` is by `time.monotonic()`, or infinite."""
        with self._lock:
            if when == math.inf:
                self._times.pop(callback, None)
                return
            self._times[callback] = when
            if when < self._wakes_at:
                self._wakes_at = when
                self._changed.notify()

    def close(self) -> None:
        with self._lock:
            self._is_open = False
            self._changed.notify()

    def _run(self) -> None:
        while self._is_open:
            for callback in self._wait():
                try:
                    callback()
                except Exception:
                    _logger.exception("a call was lost")

    def _wait(self) -> list[Callback]:
        with self._lock:
            self._wakes_at = min(self._times.values(), default=math.inf)
            while self._is_open and (wait := self._wakes_at - time.monotonic()) > 0:
                self._changed.wait(None if wait == math.inf else wait)
            now = time.monotonic()
            due = [callback for callback, when in self._times.items() if when <= now]
            for callback in due:
                del self._times[callback]
            return due
