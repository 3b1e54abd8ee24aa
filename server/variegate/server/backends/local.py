"""Backends over a local index."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from variegate.common.errors import InvalidArgumentError
from variegate.common.info import IndexInfo
from variegate.common.items import Items as StoredItems
from variegate.core.compiled.workers import core_count
from variegate.server.backends.positions import Placed
from variegate.server.backends.protocol import Floats, Ids, Items, Search, Size, Updates
from variegate.server.backends.statuses import StatusError
from variegate.server.backends.stopping import check_deadline

if TYPE_CHECKING:
    from variegate.core.index import Index
    from variegate.core.query.table import HitTable

# A batch is searched in parts, so that it ends soon after its caller has given up.
_PART = 128
_EXACT_PART = 8


class IndexReader:
    def __init__(self, current: "Callable[[], Index]") -> None:
        self.current = current
        self._cores = core_count()
        self._batches: set[int] = set()

    def search(self, query: Floats, search: Search, deadline: float) -> "HitTable":
        return self.current().search_table(query, search.k, **search.options)

    def search_batch(self, queries: Floats, search: Search, deadline: float) -> "list[HitTable]":
        index = self.current()
        part = _EXACT_PART if search.is_exact() else _PART
        answers: list[HitTable] = []
        self._batches.add(id(answers))
        try:
            for start in range(0, len(queries), part):
                check_deadline(deadline)
                threads = max(1, self._cores // len(self._batches))
                answers += index.search_tables(
                    queries[start : start + part], search.k, threads=threads, **search.options
                )
        except InvalidArgumentError:
            if answers:  # Have it refused again whole, so that the message names the caller's row.
                index.search_tables(queries, search.k, threads=1, **search.options)
            raise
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
