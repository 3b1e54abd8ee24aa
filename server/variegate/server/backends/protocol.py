"""The seam between the transport and whatever answers: an index, or a set of other servers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from variegate.common.info import IndexInfo
from variegate.common.items import Items as StoredItems
from variegate.server.backends.cancellation import check_deadline as check_deadline
from variegate.server.backends.positions import Unplaced

if TYPE_CHECKING:
    from variegate.core.query.table import HitTable

Floats = NDArray[np.float32]
Ids = NDArray[np.int64] | list[str]
Texts = dict[str, list[str]]
Numbers = dict[str, NDArray[np.float64]]
Tags = dict[str, list[list[str]]]


@dataclass(slots=True)
class Search:
    """Everything in a search but its query."""

    k: int
    options: dict[str, Any]
    """The keyword arguments of `Index.search` that the caller gave."""
    allow_partial: bool = False
    asked: "Search | None" = None
    """The caller's own, if the server has corrected its recall."""

    def is_exact(self) -> bool:
        """Whether it scans every item, as a recall of 1 must too."""
        return "exact" in self.options or self.options.get("recall") == 1


@dataclass(frozen=True, slots=True)
class Items:
    """The arguments of `Index.upsert`."""

    ids: Ids
    vectors: Floats
    colors: Texts | None
    diversity_vectors: Floats | None
    numbers: Numbers | None = None
    tags: Tags | None = None
    payloads: Texts | None = None


@dataclass(frozen=True, slots=True)
class Updates:
    """The arguments of `Index.update`."""

    ids: Ids
    colors: Texts | None = None
    numbers: Numbers | None = None
    tags: Tags | None = None
    payloads: Texts | None = None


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

    def search(self, query: Floats, search: Search, deadline: float) -> "HitTable": ...

    def search_batch(self, queries: Floats, search: Search, deadline: float) -> "list[HitTable]":
        """The tables' rows, end to end, answer the queries."""

    def describe(self, deadline: float) -> IndexInfo: ...

    def get(self, ids: Ids, deadline: float) -> StoredItems: ...

    def size(self) -> Size:
        """For metrics; called about once a second."""

    def upsert(self, items: Items, deadline: float) -> int: ...

    def update(self, updates: Updates, deadline: float) -> int: ...

    def delete(self, ids: Ids, deadline: float) -> int: ...

    def compact(self, deadline: float) -> None: ...

    def reload(self, discard_writes: bool, deadline: float) -> None:
        """For the Reload RPC."""

    def refresh(self) -> None:
        """For SIGHUP, which reaches every process."""

    def close(self) -> None: ...


Then = Callable[["Callable[[], HitTable]"], None]
"""It is given a function that returns the answer, or raises what went wrong."""
Cancel = Callable[[], None]


@runtime_checkable
class Relay(Protocol):
    """A backend whose searches run on other servers, so that no thread need wait for most."""

    def relay(self, query: Floats, search: Search, deadline: float, then: Then) -> Cancel | None:
        """Begin a search, unless `Backend.search` must do it. `then` runs once, on any thread."""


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
