"""What can go wrong with the log. Each error's `kind` is its label in the metrics."""

import logging
import threading
from collections import Counter

import grpc

from variegate.common.errors import VariegateError
from variegate.server.backends.statuses import StatusError

_logger = logging.getLogger(__name__)

DOUBT_SECONDS = 2.0
"""A NATS leader that was frozen gives stale answers for a moment, which look like faults."""


class LogDownError(StatusError):
    """NATS did not do what was asked, or did not say so. Asking again may help."""

    kind = "unavailable"

    def __init__(self, cause: str) -> None:
        super().__init__(grpc.StatusCode.UNAVAILABLE, f"the log is unavailable: {cause}")
        self.cause = cause


class RefusedError(LogDownError):
    """This request certainly had no effect."""


class FullError(RefusedError):
    kind = "full"

    def __init__(self, cause: str, *, is_shared: bool) -> None:
        super().__init__(f"NATS's store is full ({cause})")
        self.code = grpc.StatusCode.RESOURCE_EXHAUSTED
        self.is_shared = is_shared
        """The limit is the server's or the account's, and so not one part's alone."""
        self.room = 0
        """How many bytes of an upload were taken before it was refused."""


class ForbiddenError(LogDownError):
    """A request went unanswered, and NATS has named subjects that this login may not use."""

    kind = "forbidden"


class LostError(LogDownError):
    """NATS lacks writes that it acknowledged. The replicas that applied them are still right."""

    kind = "lost"


class NoStreamError(LostError):
    pass


class LogFaultError(VariegateError):
    """NATS answers, but what it holds cannot be used. A snapshot may get a replica past it."""

    kind = "mismatch"


class DivergedError(LogFaultError):
    """The stream and the folder hold different writes, which a snapshot would only hide."""


class Faults:
    """One process's counts, for the metrics."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts = Counter[str]()
        self._latest: str | None = None

    def count(self, kind: str) -> None:
        with self._lock:
            self._counts[kind] += 1

    def take(self) -> dict[str, int]:
        """The counts since the last call."""
        with self._lock:
            counts, self._counts = self._counts, Counter()
        return counts

    def polled(self, error: BaseException | None) -> None:
        """Count a poll's failure, and log it if the last poll ended otherwise."""
        kind = None if error is None else getattr(error, "kind", LogDownError.kind)
        if kind is not None:
            self.count(kind)
        if kind != self._latest:
            self._latest = kind
            if kind is None:
                _logger.info("the log is back")
            else:
                _logger.warning("the log is out of reach", extra={"cause": str(error)})
