"""What each RPC does, from the request's bytes to the response's."""

import logging
import time
from contextlib import nullcontext
from typing import Any

from variegate.common.errors import InvalidArgumentError
from variegate.core.items.schema import TAG
from variegate.server.backends.job import Job
from variegate.server.backends.protocol import Backend, replica_of
from variegate.server.calls.limits import MAX_GET_IDS, Limits, check_filter_size, check_search_size
from variegate.server.calls.planner import Planner
from variegate.server.calls.transport import Call
from variegate.server.codec import responses
from variegate.server.codec.requests import change_of, parse
from variegate.server.codec.responses import Answer
from variegate.server.telemetry.metrics import Metrics
from variegate.server.telemetry.recall import RecallMonitor
from variegate.v1 import index_pb2, search_pb2
from variegate.wire.columns import read_ids
from variegate.wire.responses import get_response

_logger = logging.getLogger(__name__)
_USUAL_PAGE = 1000
_NO_SLOT = nullcontext()
_WRITE_MARGIN_SHARE, _WRITE_MARGIN_SECONDS = 0.02, 0.002


class SearchService:
    def __init__(
        self, backend: Backend, limits: Limits, metrics: Metrics, monitor: RecallMonitor
    ) -> None:
        self._backend, self._limits, self._metrics = backend, limits, metrics
        self.monitor, self.planner = monitor, Planner(limits, monitor.corrector)

    def search(self, call: Call) -> bytes:
        return self.answer(self.planner.parsed(call.message, self._backend.target()), call)

    def batch_search(self, call: Call) -> bytes:
        return self.answer(self.planner.batch(call.message, self._backend.target()), call)

    def answer(self, job: Job, call: Call) -> bytes:
        """On a worker, for as long as it takes."""
        call.notes, deadline = {"job": job}, call.deadline()
        if "details" in job.shape.arguments:
            info = self._backend.describe(deadline)
            self._limits.check_details(len(job.queries), job.search, info)
        with self._limits.exact_slot() if job.is_exact else _NO_SLOT:
            return self.respond(job, self._backend.search(job, deadline), call)

    def respond(self, job: Job, answers: list[Answer], call: Call) -> bytes:
        call.notes = {"job": job, "answers": answers}
        response = responses.batch_response(answers) if job.is_batch else answers[0].response
        self.monitor.offer(job, answers, call.peer)
        self._metrics.record_searches([time.monotonic() - call.accepted], answers, job.is_batch)
        return response

    def describe(self, call: Call) -> bytes:
        parse(search_pb2.DescribeRequest, call.message)
        info = self._backend.describe(call.deadline())
        return responses.describe_response(info, replica_of(self._backend).position())

    def get(self, call: Call) -> bytes:
        request, deadline = parse(search_pb2.GetRequest, call.message), call.deadline()
        count = len(request.ids) + len(request.keys)
        call.notes = {"items": count}
        self._limits.check_get(count, lambda: self._backend.describe(deadline))
        items = self._backend.get(read_ids(request), deadline)
        return get_response(items, self._backend.target().schema.places[TAG]).SerializeToString()

    def count(self, call: Call) -> bytes:
        count = self._backend.count(_parsed(search_pb2.CountRequest, call), call.deadline())
        return search_pb2.CountResponse(count=count).SerializeToString()

    def scan(self, call: Call) -> bytes:
        request = _parsed(search_pb2.ScanRequest, call)
        if request.batch_size < 0:
            raise InvalidArgumentError(f"batch_size must be at least 1, got {request.batch_size}")
        request.batch_size = min(request.batch_size or _USUAL_PAGE, MAX_GET_IDS)
        return self._backend.scan(request, call.deadline()).SerializeToString()


def _parsed(kind: Any, call: Call) -> Any:
    """Any filters in it are held to the limits of a search's."""
    if "filters" not in kind.DESCRIPTOR.fields_by_name:
        return parse(kind, call.message)
    check_search_size(call.message)
    request = parse(kind, call.message)
    check_filter_size(request.filters)
    return request


class IndexService:
    def __init__(self, backend: Backend, metrics: Metrics) -> None:
        self._backend = backend
        self._metrics = metrics

    def upsert(self, call: Call) -> bytes:
        count = self._write("upsert", index_pb2.UpsertRequest, call)
        return index_pb2.UpsertResponse(upserted_count=count).SerializeToString()

    def update(self, call: Call) -> bytes:
        count = self._write("update", index_pb2.UpdateRequest, call)
        return index_pb2.UpdateResponse(updated_count=count).SerializeToString()

    def delete(self, call: Call) -> bytes:
        count = self._write("delete", index_pb2.DeleteRequest, call)
        return index_pb2.DeleteResponse(deleted_count=count).SerializeToString()

    def update_where(self, call: Call) -> bytes:
        count = self._write("update", index_pb2.UpdateWhereRequest, call)
        return index_pb2.UpdateWhereResponse(updated_count=count).SerializeToString()

    def delete_where(self, call: Call) -> bytes:
        count = self._write("delete", index_pb2.DeleteWhereRequest, call)
        return index_pb2.DeleteWhereResponse(deleted_count=count).SerializeToString()

    def add_field(self, call: Call) -> bytes:
        self._change_field("added a field", index_pb2.AddFieldRequest, call)
        return index_pb2.AddFieldResponse().SerializeToString()

    def drop_field(self, call: Call) -> bytes:
        self._change_field("dropped a field", index_pb2.DropFieldRequest, call)
        return index_pb2.DropFieldResponse().SerializeToString()

    def _change_field(self, event: str, kind: Any, call: Call) -> None:
        request = parse(kind, call.message)
        if self._backend.write(change_of(request), _last_moment(call)):
            _logger.info(event, extra={"field": request.name})

    def _write(self, operation: str, kind: Any, call: Call) -> int:
        change = change_of(_parsed(kind, call))
        call.notes = {"items": len(change.ids)}
        count = self._backend.write(change, _last_moment(call))
        self._metrics.record_write(operation, count, time.monotonic() - call.accepted)
        return count

    def stamp(self, call: Call) -> bytes:
        request = parse(index_pb2.StampRequest, call.message)
        replica_of(self._backend).stamp(request.position)
        return index_pb2.StampResponse().SerializeToString()

    def compact(self, call: Call) -> bytes:
        parse(index_pb2.CompactRequest, call.message)
        self._backend.compact(call.deadline())
        _logger.info("compacted", extra={"seconds": round(time.monotonic() - call.accepted, 3)})
        return index_pb2.CompactResponse().SerializeToString()

    def reload(self, call: Call) -> bytes:
        request = parse(index_pb2.ReloadRequest, call.message)
        with self._metrics.counting_reload():
            self._backend.reload(
                request.discard_writes, request.allow_incompatible, call.deadline()
            )
        _logger.info("reloaded", extra={"discard_writes": request.discard_writes})
        return index_pb2.ReloadResponse().SerializeToString()


def _last_moment(call: Call) -> float:
    """When a write must have its place in the order of writes, or else never land.

    The caller's clock runs out before ours: gRPC rounds a timeout up by as much as 1%, and the
    call took time to come. Its next write may go to another process, which cannot see this one.
    """
    deadline = call.deadline()
    return deadline - _WRITE_MARGIN_SHARE * (deadline - call.accepted) - _WRITE_MARGIN_SECONDS
