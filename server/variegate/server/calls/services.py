"""What each RPC does, from the request's bytes to the response's."""

import logging
import time
from contextlib import nullcontext

from variegate.common.errors import InvalidArgumentError
from variegate.server.backends.protocol import Backend
from variegate.server.calls import decoding, encoding
from variegate.server.calls.limits import Limits
from variegate.server.monitoring.metrics import Metrics
from variegate.server.monitoring.recall import RecallMonitor
from variegate.v1 import index_pb2, search_pb2
from variegate.wire.floats import leading_floats

_logger = logging.getLogger(__name__)
_NO_SLOT = nullcontext()


class SearchService:
    """`accepted` and `deadline` are `time.monotonic()` values."""

    def __init__(
        self, backend: Backend, limits: Limits, metrics: Metrics, monitor: RecallMonitor
    ) -> None:
        self._backend = backend
        self._limits = limits
        self._metrics = metrics
        self._monitor = monitor
        encoding.warm_up()

    def search(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        request = decoding.parse(search_pb2.SearchRequest, serialized)
        query = leading_floats(serialized, request.query)
        search = decoding.search_of(request)
        self._limits.check_search(search)
        if "details" in search.options:
            self._limits.check_details(1, search, self._backend.describe(deadline))
        with self._limits.exact_slot() if search.is_exact() else _NO_SLOT:
            table = self._backend.search(query, search, deadline)
        [response] = encoding.search_responses(table)
        self._monitor.offer(query, search, table)
        self._metrics.record_search(table, time.monotonic() - accepted)
        return response

    def batch_search(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        request = decoding.parse(search_pb2.BatchSearchRequest, serialized)
        if request.search.query:
            raise InvalidArgumentError(
                f"search.query must be empty in a batch, got {len(request.search.query)} values: "
                "put the vectors in queries"
            )
        queries = decoding.rows_of("queries", request.queries)
        search = decoding.search_of(request.search)
        self._limits.check_search(search)
        self._limits.check_batch(len(queries), search)
        if "details" in search.options:
            self._limits.check_details(len(queries), search, self._backend.describe(deadline))
        with self._limits.exact_slot() if search.is_exact() else _NO_SLOT:
            tables = self._backend.search_batch(queries, search, deadline)
        response = encoding.batch_response(tables)
        self._monitor.offer_batch(queries, search, tables)
        self._metrics.record_batch(tables, time.monotonic() - accepted)
        return response

    def describe(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        return encoding.describe_response(self._backend.describe(deadline))


class IndexService:
    def __init__(self, backend: Backend, metrics: Metrics) -> None:
        self._backend = backend
        self._metrics = metrics

    def upsert(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        items = decoding.items_of(decoding.parse(index_pb2.UpsertRequest, serialized))
        count = self._backend.upsert(items, deadline)
        self._metrics.record_write("upsert", count, time.monotonic() - accepted)
        return index_pb2.UpsertResponse(upserted_count=count).SerializeToString()

    def delete(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        request = decoding.parse(index_pb2.DeleteRequest, serialized)
        count = self._backend.delete(decoding.ids_of(request.ids, request.keys), deadline)
        self._metrics.record_write("delete", count, time.monotonic() - accepted)
        return index_pb2.DeleteResponse(deleted_count=count).SerializeToString()

    def compact(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        self._backend.compact(deadline)
        _logger.info("compacted", extra={"seconds": round(time.monotonic() - accepted, 3)})
        return index_pb2.CompactResponse().SerializeToString()

    def reload(self, serialized: bytes, accepted: float, deadline: float) -> bytes:
        request = decoding.parse(index_pb2.ReloadRequest, serialized)
        with self._metrics.counting_reload():
            self._backend.reload(request.discard_writes, deadline)
        _logger.info("reloaded", extra={"discard_writes": request.discard_writes})
        return index_pb2.ReloadResponse().SerializeToString()
