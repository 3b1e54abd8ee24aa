"""Reads: one call to each part, all at once."""

import time
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import grpc
import numpy as np

from variegate.common.errors import InvalidArgumentError, VariegateError, quoted
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.sharding import shard_of_one
from variegate.core.query.parameters import K
from variegate.server.backends.cancellation import on_stop
from variegate.server.backends.job import Job
from variegate.server.backends.protocol import Ids, Then, ThenEach, check_deadline
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.requests import Floats, Search
from variegate.server.codec.responses import Answer
from variegate.server.router import messages, topology
from variegate.server.router.fleet import Part
from variegate.server.router.hedge import Question, Scatter
from variegate.server.router.links import OUTAGES, Dialer, is_outage, response_of
from variegate.server.router.lookup import check_colors
from variegate.server.router.outbound import Reply
from variegate.server.router.relay import PartError, merged_answers
from variegate.v1.search_pb2 import CountRequest, MultiSearchRequest, ScanRequest, ScanResponse
from variegate.wire.responses import hits_of, info_of, items_of

_PARTIAL_SHARE = 0.5
"""Of the time left, what shards get if the answer may be partial. The rest is for asking again."""
_DESCRIBE_SHARE, _DESCRIBE_SECONDS = 0.2, 1.0
_OF_ANOTHER_INDEX = "answered from another index"

Answers = dict[int, list[Hits]]
Read = Callable[[Any, int, IndexInfo], tuple[Any, str | None]]
"""From a part's response: the answer, and any sign that it is not that part's."""


class _Round(NamedTuple):
    """One call to each of some parts."""

    method: str
    requests: Mapping[int, tuple[bytes, Hashable]]
    """With each, its shape."""
    allow_partial: bool


class Fanout:
    """Serves one request. A part that drops out of a partial answer is not asked again."""

    def __init__(self, dialer: Dialer, parts: Sequence[Part], deadline: float) -> None:
        self._dialer, self._parts, self._deadline = dialer, parts, deadline
        self._down: dict[int, VariegateError] = {}

    def ask(self, queries: Floats, searches: Mapping[int, Search]) -> Answers:
        """A `search.Ask`."""
        is_one = len(queries) == 1
        requests = {
            part: (
                messages.search_request(queries[0], search)
                if is_one
                else messages.batch_request(queries, search),
                _shape(len(queries) * search.k, search.is_exact(), search.options),
            )
            for part, search in searches.items()
        }
        allow_partial = any(search.allow_partial for search in searches.values())
        calls = _Round("Search" if is_one else "BatchSearch", requests, allow_partial)
        return self._read(calls, _one_answer if is_one else _answers, _awaited(self._begin, calls))

    def relay(self, job: Job, then: Then) -> Scatter:
        """Send the caller's bytes to every part, and do not wait."""
        calls = self._passed_on(job)
        return self._begin(calls, lambda ended: then(partial(self._merged, job, calls, ended)))

    def relay_together(self, jobs: list[Job], then: ThenEach) -> None:
        request = MultiSearchRequest(searches=[job.message for job in jobs]).SerializeToString()
        shape = _shape(int(sum([job.parameters[K] for job in jobs])), False, ())
        calls = _Round(
            "MultiSearch", dict.fromkeys(range(len(self._parts)), (request, shape)), False
        )

        def read(ended: Scatter) -> list[Answer | None]:
            columns = self._read(calls, lambda response, *_: (response.responses, None), ended)
            rows = zip(*columns.values(), strict=True)
            return [_if_whole(job, row) for job, row in zip(jobs, rows, strict=True)]

        self._begin(calls, lambda ended: then(partial(read, ended)))

    def pass_on(self, job: Job) -> list[Answer]:
        """As `relay`, for a thread that waits."""
        calls = self._passed_on(job)
        return self._merged(job, calls, _awaited(self._begin, calls))

    def _passed_on(self, job: Job) -> _Round:
        hits = int(job.parameters[K]) * (len(job.queries) if job.is_batch else 1)
        request = job.message, _shape(hits, job.is_exact, job.shape.arguments)
        requests = dict.fromkeys(range(len(self._parts)), request)
        return _Round(
            "BatchSearch" if job.is_batch else "Search", requests, job.shape.allow_partial
        )

    def _merged(self, job: Job, calls: _Round, ended: Scatter) -> list[Answer]:
        responses = self._read(calls, None, ended)
        while True:
            try:
                return merged_answers(job, responses, len(self._parts))
            except PartError as error:
                del responses[error.part]
                self._drop(error.part, error, calls)
                if not responses:
                    raise

    def fetch(self, ids: Mapping[int, Ids], allow_partial: bool) -> dict[int, Items]:
        """A `lookup.Fetch`."""
        requests = {
            part: (messages.get_request(own), len(own).bit_length()) for part, own in ids.items()
        }
        calls = _Round("Get", requests, allow_partial)
        return self._read(calls, _items, _awaited(self._begin, calls))

    def count(self, request: CountRequest) -> int:
        requests = dict.fromkeys(range(len(self._parts)), (request.SerializeToString(), None))
        calls = _Round("Count", requests, False)
        return sum(self._read(calls, _count, _awaited(self._begin, calls)).values())

    def scan(self, request: ScanRequest) -> ScanResponse:
        """Part by part. A cursor is the part's number, and that part's own cursor."""
        number, slash, own = (request.cursor or "0/").partition("/")
        if not slash or number not in map(str, range(len(self._parts))):
            raise InvalidArgumentError(f"{quoted(request.cursor)} is not this router's cursor")
        part, asked = int(number), ScanRequest.FromString(request.SerializeToString())
        asked.cursor = own
        shape = request.batch_size.bit_length(), request.filters.ByteSize() > 0
        calls = _Round("Scan", {part: (asked.SerializeToString(), shape)}, False)
        page: ScanResponse = self._read(calls, _page, _awaited(self._begin, calls))[part]
        part += not page.cursor
        page.cursor = f"{part}/{page.cursor}" if part < len(self._parts) else ""
        return page

    def describe(self) -> list[IndexInfo]:
        """Each part as it is now, or else as it last was: a partial search may be waiting."""
        deadline = min(self._share(_DESCRIBE_SHARE), time.monotonic() + _DESCRIBE_SECONDS)
        infos = [part.info for part in self._parts]
        calls = _Round("Describe", dict.fromkeys(range(len(infos)), (b"", None)), True)
        ended = _awaited(partial(self._gather, deadline, tuple(grpc.StatusCode)), calls)
        for number, reply in ended.replies().items():
            with suppress(VariegateError):
                info = info_of(response_of(reply, "Describe", f"part {number}"))
                if info.shard == number and not topology.difference(info, infos[number]):
                    infos[number] = info
        return infos

    def _share(self, share: float) -> float:
        now = time.monotonic()
        return now + share * (self._deadline - now)

    def _begin(self, calls: _Round, then: Callable[[Scatter], None]) -> Scatter:
        check_deadline(self._deadline)
        if calls.allow_partial:
            return self._gather(self._share(_PARTIAL_SHARE), OUTAGES, calls, then)
        return self._gather(self._deadline, (), calls, then)

    def _gather(
        self,
        deadline: float,
        bearable: Container[grpc.StatusCode],
        calls: _Round,
        then: Callable[[Scatter], None],
    ) -> Scatter:
        questions, now = {}, time.monotonic()
        for part, request in calls.requests.items():
            balancer = self._parts[part].balancer
            if part in self._down:
                continue
            if targets := balancer.order(now):
                questions[part] = Question(balancer, targets, calls.method, *request)
            else:
                cause = f"no server holds {self._who(part)}"
                self._drop(part, StatusError(grpc.StatusCode.UNAVAILABLE, cause), calls)
        return Scatter(self._dialer, questions, deadline, bearable, then)

    def _read(self, calls: _Round, read: Read | None, ended: Scatter) -> dict[int, Any]:
        """With no `read`, the responses stay as bytes."""
        answers = {}
        for part, reply in ended.replies().items():
            try:
                answers[part] = self._answer_in(reply, part, calls.method, read)
            except VariegateError as error:
                self._drop(part, error, calls)
        if len(self._down) == len(self._parts):
            raise self._down[0]
        return dict(sorted(answers.items()))

    def _answer_in(self, reply: Reply, part: int, method: str, read: Read | None) -> Any:
        if read is None and reply.code is grpc.StatusCode.OK:
            return reply.message
        who = self._who(part)
        response = response_of(reply, method, who)
        assert read is not None, "any other code has raised"
        # An address may have passed to another server since the last survey.
        answer, fault = read(response, part, self._parts[part].info)
        if fault:
            raise StatusError(grpc.StatusCode.UNAVAILABLE, f"the server of {who} {fault}")
        return answer

    def _drop(self, part: int, error: VariegateError, calls: _Round) -> None:
        self._down[part] = error
        if not (calls.allow_partial and is_outage(error)):
            raise error

    def _who(self, part: int) -> str:
        return f"part {part}/{len(self._parts)}"


def _awaited(
    begin: Callable[[_Round, Callable[[Scatter], None]], Scatter], calls: _Round
) -> Scatter:
    ended: SimpleQueue[Scatter] = SimpleQueue()
    with on_stop(begin(calls, ended.put).cancel):
        return ended.get()


def _if_whole(job: Job, responses: Sequence[bytes]) -> Answer | None:
    try:
        if all(responses):
            return merged_answers(job, dict(enumerate(responses)), len(responses))[0]
    except VariegateError:
        pass
    return None


def _shape(hit_count: int, is_exact: bool, given: Container[str]) -> Hashable:
    rules = "radius" in given, "details" in given, "list_size" in given
    return hit_count.bit_length(), is_exact, rules


def _one_answer(response: Any, part: int, info: IndexInfo) -> tuple[list[Hits], str | None]:
    hits = hits_of(response)
    return [hits], _foreign(hits, part, info)


def _answers(response: Any, part: int, info: IndexInfo) -> tuple[list[Hits], str | None]:
    answers = list(map(hits_of, response.responses))
    return answers, _foreign(max(answers, key=len), part, info)


def _items(response: Any, part: int, info: IndexInfo) -> tuple[Items, str | None]:
    items = items_of(response)
    diversity = 0 if items.diversity_vectors is None else items.diversity_vectors.shape[1]
    if (items.vectors.shape[1], diversity) != (info.dimension, info.diversity_dimension):
        return items, _OF_ANOTHER_INDEX
    return items, _misplaced(items, part, info)


def _count(response: Any, part: int, info: IndexInfo) -> tuple[int, None]:
    return response.count, None


def _page(response: Any, part: int, info: IndexInfo) -> tuple[Any, str | None]:
    items = response.items
    first = Items(np.array(items.ids[:1], np.int64), np.empty((0, 0), np.float32))
    first.keys = items.keys[:1] or None
    return response, _misplaced(first, part, info)


def _foreign(hits: Hits, part: int, info: IndexInfo) -> str | None:
    if hits.details is not None:
        if hits.details.diversity_vectors.shape[1] != (info.diversity_dimension or info.dimension):
            return _OF_ANOTHER_INDEX
        check_colors(hits.details.fields, info)
    return _misplaced(hits, part, info)


def _misplaced(found: Hits | Items, part: int, info: IndexInfo) -> str | None:
    if len(found):
        first = int(found.ids[0]) if found.keys is None else found.keys[0]
        if (owner := shard_of_one(first, info.shard_count)) != part:
            return f"answered with the id {quoted(first)}, which belongs to part {owner}"
    return None
