"""Backends over a local index."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.sharding import is_integer_text
from variegate.core.compiled.workers import core_count
from variegate.core.items.changes import Change
from variegate.server.backends.cancellation import check_deadline, on_stop
from variegate.server.backends.positions import Placed
from variegate.server.backends.protocol import Ids, Size
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.requests import filters_of
from variegate.v1.search_pb2 import CountRequest, ScanRequest, ScanResponse
from variegate.wire.responses import get_response

if TYPE_CHECKING:  # They bring in Numba, which a supervisor does not need.
    from variegate.core.compiled.meter import Leash
    from variegate.core.index import Index
    from variegate.server.backends.job import Job, Target
    from variegate.server.codec.responses import Answer

_PAGE_BYTES = 2**25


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
        from variegate.server.backends.batcher import Batcher, target_of

        self.current, self.batcher, self._target_of = current, Batcher(), target_of
        self._cores, self._batches = core_count(), set["Job"]()

    def target(self) -> "Target":
        return self._target_of(self.current())

    def search(self, job: "Job", deadline: float) -> "list[Answer]":
        with _leashed(deadline) as leash:
            if not job.is_batch:
                return self.batcher.finish(job, leash)
            self._batches.add(job)
            try:
                return self.batcher.finish(job, leash, self._share_of_cores)
            finally:
                self._batches.remove(job)

    def _share_of_cores(self) -> int:
        return max(1, self._cores // len(self._batches))

    def describe(self, deadline: float) -> IndexInfo:
        return self.current().describe()

    def model(self) -> str:
        return self.current().snapshot.options.model

    def get(self, ids: Ids, deadline: float) -> Items:
        from variegate.core.state.retrieval import items_at, live_rows, size_at
        from variegate.server.codec.responses import MAX_RESPONSE_BYTES, check_response_size

        snapshot = self.current().snapshot
        rows = live_rows(snapshot, ids)
        check_response_size(size_at(snapshot, snapshot.schema.kinds, rows, MAX_RESPONSE_BYTES))
        return items_at(snapshot, rows)

    def count(self, request: CountRequest, deadline: float) -> int:
        return self.current().count(**filters_of(request.filters))

    def scan(self, request: ScanRequest, deadline: float) -> ScanResponse:
        from variegate.core.items.schema import TAG
        from variegate.core.lifecycle.selections import FIRST_RANK

        if request.cursor and not is_integer_text(request.cursor):
            raise InvalidArgumentError(f"{quoted(request.cursor)} is not this server's cursor")
        start = int(request.cursor) if request.cursor else FIRST_RANK
        selection = self.current().select(filters_of(request.filters))
        items, following = selection.page(
            start, request.batch_size, not request.omit_vectors, _PAGE_BYTES
        )
        page = get_response(items, selection.snapshot.schema.places[TAG])
        return ScanResponse(items=page, cursor="" if following is None else str(following))

    def size(self) -> Size:
        index = self.current()
        return Size(len(index), index.describe().size_bytes, index.pending_count)


class MemoryBackend(IndexReader):
    """Serves an index that has no folder, and so cannot make a write durable."""

    def __init__(self, index: "Index") -> None:
        index.warm_up()
        super().__init__(lambda: index)

    def write(self, change: Change, deadline: float) -> int:
        raise _no_folder()

    def compact(self, deadline: float) -> None:
        raise _no_folder()

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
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

    def write(self, change: Change, deadline: float) -> int:
        return self._durable.write(
            lambda index: index.prepare_write(change), partial(check_deadline, deadline)
        )

    def compact(self, deadline: float) -> None:
        self._durable.compact()

    def reload(self, discard_writes: bool, allow_incompatible: bool, deadline: float) -> None:
        self._durable.reload(discard_writes, allow_incompatible)

    def refresh(self) -> None:
        self._durable.reload()

    def close(self) -> None:
        self._durable.close()
