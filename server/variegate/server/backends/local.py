"""Backends over a local index."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import MethodType
from typing import TYPE_CHECKING

import grpc

from variegate.common.info import IndexInfo
from variegate.common.items import Items as StoredItems
from variegate.core.compiled.workers import core_count
from variegate.server.backends.cancellation import check_deadline, on_stop
from variegate.server.backends.positions import Placed
from variegate.server.backends.protocol import Floats, Ids, Items, Search, Size, Updates
from variegate.server.backends.statuses import StatusError

if TYPE_CHECKING:
    from variegate.core.compiled.meter import Leash
    from variegate.core.index import Index
    from variegate.core.query.table import HitTable

_PART = 128
"""A batch is searched in parts, so that it takes or gives up cores as other batches go and come."""


@contextmanager
def _leashed(deadline: float) -> "Iterator[Leash]":
    """Kernels on this leash end when the caller goes."""
    from variegate.core.compiled.meter import HaltedError, Leash, Stop

    stop = Stop()
    try:
        with on_stop(stop.stop):
            yield Leash(stop.address)
    except HaltedError:
        check_deadline(deadline)
        raise


class IndexReader:
    def __init__(self, current: "Callable[[], Index]") -> None:
        self.current = current
        self._cores = core_count()
        self._batches: set[int] = set()

    def direct(self) -> "Index | None":
        """The index, for a server to search by itself, unless `search` has been overridden."""
        is_plain = self.search == MethodType(IndexReader.search, self)
        return self.current() if is_plain else None

    def search(self, query: Floats, search: Search, deadline: float) -> "HitTable":
        with _leashed(deadline) as leash:
            return self.current().search_table(query, search.k, leash, **search.options)

    def search_batch(self, queries: Floats, search: Search, deadline: float) -> "list[HitTable]":
        from variegate.core.items.queries import checked_queries
        from variegate.core.query.answers import as_tables

        prepared = self.current().prepare(search.k, search.options)
        metric, vectors = prepared.snapshot.options.metric, prepared.snapshot.items.vectors
        if len(queries) > _PART:  # So that a refusal names the caller's row.
            checked_queries(queries, "queries", metric, vectors.dimension)
        answers: list[HitTable] = []
        self._batches.add(id(answers))
        try:
            with _leashed(deadline) as leash:
                for start in range(0, len(queries), _PART):
                    threads = max(1, self._cores // len(self._batches))
                    part = queries[start : start + _PART]
                    answers += prepared.answer_batch(part, as_tables, threads, leash)
        finally:
            self._batches.remove(id(answers))
        return answers

    def describe(self, deadline: float) -> IndexInfo:
        return self.current().describe()

    def get(self, ids: Ids, deadline: float) -> StoredItems:
        return self.current().get(ids)

    def size(self) -> Size:
        index = self.current()
        return Size(len(index), index.describe().size_bytes, index.pending_count)


class MemoryBackend(IndexReader):
    """Serves an index that has no folder, and so cannot make a write durable."""

    def __init__(self, index: "Index") -> None:
        index.warm_up()
        super().__init__(lambda: index)

    def upsert(self, items: Items, deadline: float) -> int:
        raise _no_folder()

    def update(self, updates: Updates, deadline: float) -> int:
        raise _no_folder()

    def delete(self, ids: Ids, deadline: float) -> int:
        raise _no_folder()

    def compact(self, deadline: float) -> None:
        raise _no_folder()

    def reload(self, discard_writes: bool, deadline: float) -> None:
        raise _no_folder()

    def refresh(self) -> None:
        """There is nothing to read again."""

    def close(self) -> None:
        """The index stays its owner's."""


def _no_folder() -> StatusError:
    return StatusError(grpc.StatusCode.UNIMPLEMENTED, "this server's index has no folder")


class FolderBackend(IndexReader, Placed):
    """Serves an index folder, which other processes may serve and write too."""

    def __init__(self, path: Path, *, writable: bool) -> None:
        from variegate.core.durable import DurableIndex

        self._durable = DurableIndex(path, writable=writable)  # It compiles the kernels too.
        super().__init__(self._durable.current)

    def upsert(self, items: Items, deadline: float) -> int:
        return self._durable.upsert(
            items.ids,
            items.vectors,
            colors=items.colors,
            diversity_vectors=items.diversity_vectors,
            numbers=items.numbers,
            tags=items.tags,
            payloads=items.payloads,
            guard=partial(check_deadline, deadline),
        )

    def update(self, updates: Updates, deadline: float) -> int:
        return self._durable.update(
            updates.ids,
            colors=updates.colors,
            numbers=updates.numbers,
            tags=updates.tags,
            payloads=updates.payloads,
            guard=partial(check_deadline, deadline),
        )

    def delete(self, ids: Ids, deadline: float) -> int:
        return self._durable.delete(ids, guard=partial(check_deadline, deadline))

    def compact(self, deadline: float) -> None:
        self._durable.compact()

    def reload(self, discard_writes: bool, deadline: float) -> None:
        self._durable.reload(discard_writes)

    def refresh(self) -> None:
        self._durable.reload()

    def close(self) -> None:
        self._durable.close()
