"""How far behind its log a replica is, and so whether it takes searches."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable

_logger = logging.getLogger(__name__)

MAX_LAG_SECONDS = 5.0
"""A router asks for less, search by search. This is for health checks and direct callers."""
CATCHING_UP = "this replica is catching up with its log"
TOO_STALE = "this replica has been out of step with its log for longer than --log-max-staleness"
_SECONDS_PER_ENTRY = 0.05


class Freshness:
    """`report` is given why the replica refuses searches, or None, whenever that changes."""

    def __init__(self, report: Callable[[str | None], None], max_staleness: float | None) -> None:
        self.unfit: str | None = CATCHING_UP
        self.last = 0
        """The latest message that is known of."""
        self._report, self._max_staleness = report, max_staleness or math.inf
        self._unapplied: deque[tuple[int, float]] = deque()
        """Messages, and since when they have been known of."""
        self._poll: tuple[int, float] | None = None
        """The oldest poll whose messages are not all applied: the last of them, and its time."""
        self._level_at = time.monotonic()
        self._fault: str | None = None
        self._has_caught_up = False
        self._lock = threading.Lock()
        report(self.unfit)

    def lag(self) -> float:
        """The age of the oldest message that is known of and not applied."""
        with self._lock:
            return self._lag()

    def staleness(self) -> float:
        """The replica has every write that is older than this, even if it is cut off."""
        return time.monotonic() - self._level_at

    def polled(self, last: int, asked_at: float) -> None:
        self.heard_of(last)
        with self._lock:
            self._poll = self._poll or (last, asked_at)

    def heard_of(self, sequence: int) -> None:
        with self._lock:
            self.last, now = max(self.last, sequence), time.monotonic()
            if not self._unapplied:
                self._unapplied.append((sequence, now))
            elif sequence > self._unapplied[-1][0]:
                # Ever coarser, so that a replica that is stuck for days keeps few.
                if now - self._unapplied[-1][1] < _SECONDS_PER_ENTRY * max(1, self._lag()):
                    now = self._unapplied.pop()[1]
                self._unapplied.append((sequence, now))

    def reached(self, sequence: int) -> None:
        """The stream has been read this far, with no fault."""
        with self._lock:
            while self._unapplied and self._unapplied[0][0] <= sequence:
                self._unapplied.popleft()
                self._has_caught_up = True
            if self._poll and self._poll[0] <= sequence:
                self._level_at, self._poll = self._poll[1], None
            self._fault = None
        self.review()

    def lost_touch(self) -> None:
        """While NATS is down only staleness counts, even with a write outstanding."""
        with self._lock:
            if self.unfit is None:
                self._unapplied.clear()

    def failed(self, fault: str) -> None:
        with self._lock:
            self._fault, self._has_caught_up = fault, False
        self.review()

    def review(self) -> None:
        with self._lock:
            unfit = self._fault
            if not unfit and (not self._has_caught_up or self._lag() > MAX_LAG_SECONDS):
                unfit = CATCHING_UP
            if not unfit and self.staleness() > self._max_staleness:
                unfit = TOO_STALE
            if unfit != self.unfit:
                self.unfit = unfit
                self._report(unfit)
                if unfit is None:
                    _logger.info("caught up with the log", extra={"sequence": self.last})
                else:
                    level = logging.ERROR if self._fault else logging.WARNING
                    _logger.log(level, "not serving", extra={"cause": unfit})

    def _lag(self) -> float:
        return time.monotonic() - self._unapplied[0][1] if self._unapplied else 0.0
