"""A background task that is tried again and again."""

import logging
import threading
from collections.abc import Callable

from variegate.common.errors import VariegateError

_logger = logging.getLogger(__name__)
_SECONDS_AFTER_FAILURE = 2.0


class BackgroundTask:
    """Calls `step` every so often on a thread of its own. A failure is logged, once."""

    def __init__(self, name: str, step: Callable[[], None], seconds: float) -> None:
        self.failure: str | None = None
        """Why the last try failed, if it did."""
        self._name = name
        self._step = step
        self._seconds = seconds
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"variegate-{name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, patience: float) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(patience)

    def _run(self) -> None:
        while not self._stopped.wait(_SECONDS_AFTER_FAILURE if self.failure else self._seconds):
            try:
                self._step()
            except Exception as error:
                if str(error) != self.failure and not self._stopped.is_set():
                    unforeseen = not isinstance(error, VariegateError)
                    _logger.error("%s failed: %s", self._name, error, exc_info=unforeseen)
                self.failure = str(error)
            else:
                self.failure = None
