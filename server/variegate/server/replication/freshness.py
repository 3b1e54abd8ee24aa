"""Whether a replica is fit to be searched."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

_logger = logging.getLogger(__name__)

MAX_LAG_SECONDS = 5.0
"""A router asks for less, search by search. This is for health checks and direct callers."""
CATCHING_UP = "this replica is catching up with its log"
_SECONDS_PER_NOTE = 0.05


class Freshness:
    """`report` is given why the replica is unfit, or None, whenever that changes."""

    def __init__(self, report: Callable[[str | None], None]) -> None:
        self.unfit: str | None = CATCHING_UP
        self.last = 0
        """The latest message that is known of."""
        self._report = report
        self._owed: deque[tuple[int, float]] = deque()
        """Messages not yet applied, and since when they have been known of."""
        self._fault: str | None = None
        self._has_caught_up = False
        self._lock = threading.Lock()
        report(self.unfit)

    def lag(self) -> float:
        with self._lock:
            return self._lag()

    def heard_of(self, sequence: int) -> None:
        with self._lock:
            self.last, now = max(self.last, sequence), time.monotonic()
            if not self._owed:
                self._owed.append((sequence, now))
            elif sequence > self._owed[-1][0]:
                # Ever coarser, so that a replica that is stuck for days keeps few.
                if now - self._owed[-1][1] < _SECONDS_PER_NOTE * max(1, self._lag()):
                    now = self._owed.pop()[1]
                self._owed.append((sequence, now))

    def reached(self, sequence: int) -> None:
        """The stream has been read this far, with no fault."""
        with self._lock:
            while self._owed and self._owed[0][0] <= sequence:
                self._owed.popleft()
                self._has_caught_up = True
            self._fault = None
        self.review()

    def lost_touch(self) -> None:
        """A replica that was fit stays so while NATS is down, even with a write outstanding."""
        with self._lock:
            if self.unfit is None:
                self._owed.clear()

    def found(self, fault: str) -> None:
        with self._lock:
            self._fault, self._has_caught_up = fault, False
        self.review()

    def review(self) -> None:
        with self._lock:
            is_behind = not self._has_caught_up or self._lag() > MAX_LAG_SECONDS
            unfit = self._fault or (CATCHING_UP if is_behind else None)
            if unfit != self.unfit:
                self.unfit = unfit
                self._report(unfit)
                if unfit is None:
                    _logger.info("caught up with the log", extra={"sequence": self.last})
                else:
                    level = logging.ERROR if self._fault else logging.WARNING
                    _logger.log(level, "not serving", extra={"cause": unfit})

    def _lag(self) -> float:
        return time.monotonic() - self._owed[0][1] if self._owed else 0.0
