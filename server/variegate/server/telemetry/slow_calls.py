"""The log of slow calls. It holds counts and our own names, and none of a caller's values."""

import logging
import re
import threading
import time
from collections.abc import Iterable
from typing import Any

from variegate.core.query.search_structs import DISTANCE_COUNT, ESTIMATE_COUNT
from variegate.server.codec.requests import Search

_logger = logging.getLogger(__name__)

_BURST, _LINES_A_SECOND = 10, 1.0
_ALWAYS_SLOW = ("Compact", "Reload")
_TRACEPARENT = re.compile(r"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}")
_SHOWN = frozenset({"k_prime", "list_size"})


class SlowLog:
    def __init__(self, threshold: float) -> None:
        """In seconds; 0 logs nothing."""
        self.threshold = threshold or float("inf")
        self._credit, self._credited_at = float(_BURST), time.monotonic()
        self._skipped = 0
        self._lock = threading.Lock()

    def wants(self, method: str, seconds: float) -> bool:
        """Whether to `write` this call. A slow one beyond the rate is counted instead."""
        if seconds < self.threshold or method in _ALWAYS_SLOW:
            return False
        with self._lock:
            now = time.monotonic()
            self._credit = min(self._credit + (now - self._credited_at) * _LINES_A_SECOND, _BURST)
            self._credited_at = now
            if self._credit < 1:
                self._skipped += 1
                return False
            self._credit -= 1
            return True

    def write(self, metadata: Iterable[tuple[str, str | bytes]], **fields: Any) -> None:
        """A `job` among the fields is logged as its shape, and `answers` as their cost."""
        with self._lock:
            fields["skipped"], self._skipped = self._skipped, 0
        if job := fields.pop("job", None):
            fields["shape"] = _shape(job.search)
            fields |= {"queries": len(job.queries)} if job.is_batch else {}
        if (answers := fields.pop("answers", None)) is not None:
            for name, column in (("distances", DISTANCE_COUNT), ("estimates", ESTIMATE_COUNT)):
                fields[name] = int(sum(answer.report[column] for answer in answers))
        if trace := _TRACEPARENT.match(str(dict(metadata).get("traceparent", ""))):
            fields["trace_id"] = trace[1]
        _logger.warning("slow call", extra=fields)


def _shape(search: Search) -> dict[str, Any]:
    shape: dict[str, Any] = {"k": search.k}
    for name, value in search.options.items():
        if name in ("where", "where_not"):
            shape[name] = sum(map(len, value.values()))
        elif isinstance(value, str | int | float):
            shape[name] = value if name in _SHOWN else True
        else:
            shape[name] = len(value)
    return shape
