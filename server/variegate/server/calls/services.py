"""What each RPC does, from the request's bytes to the response's."""

import logging
import time
from contextlib import nullcontext

from variegate.common.errors import InvalidArgumentError
from variegate.core.query.layout import DISTANCE_COUNT, ESTIMATE_COUNT
from variegate.core.query.table import HitTable
from variegate.server.backends.protocol import Backend, Floats, Search, replica_of
from variegate.server.calls import decoding, encoding
from variegate.server.calls.endpoint import LIGHT_BYTES
from variegate.server.calls.limits import Limits, check_filter_size, check_search_size
from variegate.server.calls.transport import Call
from variegate.server.telemetry.metrics import Metrics
from variegate.server.telemetry.recall import RecallMonitor
from variegate.v1 import index_pb2, search_pb2
from variegate.wire.columns import read_ids
from variegate.wire.floats import leading_floats

_logger = logging.getLogger(__name__)
_NO_SLOT = nullcontext()
_WRITE_MARGIN_SHARE, _WRITE_MARGIN_SECONDS = 0.02, 0.002


class _TagFields:
    """Only an empty answer needs their names, and a router has to ask its shards for them."""

    def __init__(self, backend: Backend, call: Call) -> None:
        self._backend, self._call = backend, call
        self._names: tuple[str, ...] | None = None

    def __contains__(self, name: object) -> bool:
        if self._names is None:
            self._names = self._backend.describe(self._call.deadline()).tag_fields
        return name in self._names


class SearchService:
    def __init__(
        self, backend: Backend, limits: Limits, metrics: Metrics, monitor: RecallMonitor
    ) -> None:
        self._backend = backend
        self._limits = limits
        self._metrics = metrics
        self.monitor = monitor
        encoding.warm_up()

    def decode(self, serialized: bytes) -> tuple[Floats, Search]:
        """A Search's query, and what to ask of the backend."""
        check_search_size(serialized)
        request = decoding.parse(search_pb2.SearchRequest, serialized)
        if len(serialized) > LIGHT_BYTES:
            check_filter_size(request)
        return leading_floats(serialized, request.query), self.search_of(request)

    def search_of(self, request: search_pb2.SearchRequest) -> Search:
        search = decoding.search_of(request)
        self._limits.check_search(search)
        return self.monitor.corrector.applied(search)

    def search(self, call: Call) -> bytes:
        return self.answer(*self.decode(call.message), call)

    def answer(self, query: Floats, search: Search, call: Call) -> bytes:
        call.notes, deadline = {"search": search}, call.deadline()
        if "details" in search.options:
            self._limits.check_details(1, search, self._backend.describe(deadline))
        with self._limits.exact_slot() if search.is_exact() else _NO_SLOT:
            table = self._backend.search(query, search, deadline)
        return self.respond(query, search, table, call)

    def respond(self, query: Floats, search: Search, table: HitTable, call: Call) -> bytes:
        call.notes = {"search": search, **_cost_of([table])}
        [response] = encoding.search_responses(table, _TagFields(self._backend, call))
        self.monitor.offer(query, search, table, call.peer)
        self._metrics.record_search(table, time.monotonic() - call.accepted)
        return response

    def rest_of(self, table: HitTable, call: Call) -> bytes:
        """The fields of a response that no kernel writes."""
        return encoding.optional_fields(table, 0, _TagFields(self._backend, call))

    def batch_search(self, call: Call) -> bytes:
        request = decoding.parse(search_pb2.BatchSearchRequest, call.message)
        if request.search.query:
            raise InvalidArgumentError(
                f"search.query must be empty in a batch, got {len(request.search.query)} values: "
                "put the vectors in queries"
            )
        queries, deadline = decoding.rows_of("queries", request.queries), call.deadline()
        check_filter_size(request.search)
        search = self.search_of(request.search)
        call.notes = {"search": search, "queries": len(queries)}
        self._limits.check_batch(len(queries), search)
        if "details" in search.options:
            self._limits.check_details(len(queries), search, self._backend.describe(deadline))
        with self._limits.exact_slot() if search.is_exact() else _NO_SLOT:
            tables = self._backend.search_batch(queries, search, deadline)
        call.notes |= _cost_of(tables)
        response = encoding.batch_response(tables, _TagFields(self._backend, call))
        self.monitor.offer_batch(queries, search, tables, call.peer)
        self._metrics.record_batch(tables, time.monotonic() - call.accepted)
        return response

    def describe(self, call: Call) -> bytes:
        decoding.parse(search_pb2.DescribeRequest, call.message)
        info = self._backend.describe(call.deadline())
        return encoding.describe_response(info, replica_of(self._backend).position())

    def get(self, call: Call) -> bytes:
        request, deadline = decoding.parse(search_pb2.GetRequest, call.message), call.deadline()
        count = len(request.ids) + len(request.keys)
        call.notes = {"items": count}
        self._limits.check_get(count, lambda: self._backend.describe(deadline))
        items = self._backend.get(read_ids(request), deadline)
        return encoding.get_response(items, _TagFields(self._backend, call))


def _cost_of(tables: list[HitTable]) -> dict[str, int]:
    reports = [report for table in tables for report in table.reports.tolist()]
    return {
        "distances": int(sum(report[DISTANCE_COUNT] for report in reports)),
        "estimates": int(sum(report[ESTIMATE_COUNT] for report in reports)),
    }


class IndexService:
    def __init__(self, backend: Backend, metrics: Metrics) -> None:
        self._backend = backend
        self._metrics = metrics

    def upsert(self, call: Call) -> bytes:
        items = decoding.items_of(decoding.parse(index_pb2.UpsertRequest, call.message))
        call.notes = {"items": len(items.ids)}
        count = self._backend.upsert(items, _last_moment(call))
        self._metrics.record_write("upsert", count, time.monotonic() - call.accepted)
        return index_pb2.UpsertResponse(upserted_count=count).SerializeToString()

    def update(self, call: Call) -> bytes:
        updates = decoding.updates_of(decoding.parse(index_pb2.UpdateRequest, call.message))
        call.notes = {"items": len(updates.ids)}
        count = self._backend.update(updates, _last_moment(call))
        self._metrics.record_write("update", count, time.monotonic() - call.accepted)
        return index_pb2.UpdateResponse(updated_count=count).SerializeToString()

    def delete(self, call: Call) -> bytes:
        ids = read_ids(decoding.parse(index_pb2.DeleteRequest, call.message))
        call.notes = {"items": len(ids)}
        count = self._backend.delete(ids, _last_moment(call))
        self._metrics.record_write("delete", count, time.monotonic() - call.accepted)
        return index_pb2.DeleteResponse(deleted_count=count).SerializeToString()

    def stamp(self, call: Call) -> bytes:
        request = decoding.parse(index_pb2.StampRequest, call.message)
        replica_of(self._backend).stamp(request.position)
        return index_pb2.StampResponse().SerializeToString()

    def compact(self, call: Call) -> bytes:
        decoding.parse(index_pb2.CompactRequest, call.message)
        self._backend.compact(call.deadline())
        _logger.info("compacted", extra={"seconds": round(time.monotonic() - call.accepted, 3)})
        return index_pb2.CompactResponse().SerializeToString()

    def reload(self, call: Call) -> bytes:
        request = decoding.parse(index_pb2.ReloadRequest, call.message)
        with self._metrics.counting_reload():
            self._backend.reload(request.discard_writes, call.deadline())
        _logger.info("reloaded", extra={"discard_writes": request.discard_writes})
        return index_pb2.ReloadResponse().SerializeToString()


def _last_moment(call: Call) -> float:
    """When a write must have its place in the order of writes, or else never land.

    The caller's clock runs out before ours: gRPC rounds a timeout up by as much as 1%, and the
    call took time to come. Its next write may go to another process, which cannot see this one.
    """
    deadline = call.deadline()
    return deadline - _WRITE_MARGIN_SHARE * (deadline - call.accepted) - _WRITE_MARGIN_SECONDS
