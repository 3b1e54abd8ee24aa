"""The seam between the transport and whatever answers: an index, or a set of other servers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.core.items.changes import Change
from variegate.server.backends.cancellation import check_deadline as check_deadline
from variegate.server.backends.positions import Unplaced
from variegate.v1.search_pb2 import CountRequest, ScanRequest, ScanResponse

if TYPE_CHECKING:  # They bring in Numba, which a supervisor does not need.
    from variegate.server.backends.job import Job, Target
    from variegate.server.codec.responses import Answer

Ids = NDArray[np.int64] | list[str]


@dataclass(frozen=True, slots=True)
class Size:
    item_count: int
    size_bytes: int
    pending_count: int = 0


class Backend(Protocol):
    """Called from many threads at once.

    A deadline is a `time.monotonic()` value, at most a day ahead. To fail a call, raise an error
    that `statuses.status_of` knows. `cancellation` says when the caller no longer waits.
    """

    def target(self) -> "Target":
        """What the calls that have come by now must be answered from."""

    def search(self, job: "Job", deadline: float) -> "list[Answer]":
        """One for each of its queries."""

    def describe(self, deadline: float) -> IndexInfo: ...

    def model(self) -> str:
        """It must be quick."""

    def get(self, ids: Ids, deadline: float) -> Items: ...

    def count(self, request: CountRequest, deadline: float) -> int: ...

    def scan(self, request: ScanRequest, deadline: float) -> ScanResponse: ...

    def size(self) -> Size:
        """For metrics; called about once a second."""

    def write(self, change: Change, deadline: float) -> int:
        """Check it and make it durable. Returns how many items it wrote or deleted."""

    def compact(self, deadline: float) -> None: ...

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        """For the Reload RPC."""

    def refresh(self) -> None:
        """For SIGHUP, which reaches every process."""

    def close(self) -> None: ...


Then = Callable[["Callable[[], list[Answer]]"], None]
"""It is given a function that returns the answer, or raises what went wrong."""
ThenEach = Callable[["Callable[[], list[Answer | None]]"], None]
Cancel = Callable[[], None]


@runtime_checkable
class Relay(Protocol):
    """A backend whose searches run on other servers, so that no thread need wait for most."""

    def target(self) -> "Target": ...

    def learn_fields(self, deadline: float) -> None:
        """Ask the servers for them now: another router may have added or dropped one."""

    def can_relay(self, job: "Job") -> bool: ...

    def relay(self, job: "Job", deadline: float, then: Then) -> Cancel:
        """Begin a search. `then` runs once, on any thread."""

    def relay_together(self, jobs: "list[Job]", deadline: float, then: "ThenEach") -> None:
        """As `relay`, in one call to each server. A job that gets no answer must go alone."""


@dataclass(frozen=True, slots=True)
class LogReport:
    faults: dict[str, int]
    """By kind, since the last report."""
    staleness: float = 0.0


@runtime_checkable
class LogClient(Protocol):
    """A backend that may use a log."""

    def log_report(self) -> LogReport: ...


def replica_of(backend: Backend) -> Unplaced:
    """A backend may also keep a position in its part's writes, by the methods of `Unplaced`."""
    return cast(Unplaced, backend) if hasattr(backend, "position") else Unplaced()


LONGEST_WAIT = 86_400.0
