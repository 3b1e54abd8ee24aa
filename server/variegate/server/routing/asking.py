"""Reads: one call to each part, all at once."""

import time
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeVar

import grpc

from variegate.common.errors import VariegateError, quoted
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.sharding import shard_of
from variegate.core.items.schema import Schema
from variegate.server.backends.protocol import Floats, Ids, Search, check_deadline
from variegate.server.backends.statuses import StatusError
from variegate.server.routing import describing, hedging, messages
from variegate.server.routing.fleet import Part
from variegate.server.routing.links import Call, Dialer, failure, is_outage
from variegate.v1.search_pb2 import DescribeRequest
from variegate.wire.responses import hits_of, info_of, items_of

_PARTIAL_SHARE = 0.5
"""Of the time left, what shards get if the answer may be partial. The rest is for asking again."""
_DESCRIBE_SHARE, _DESCRIBE_SECONDS = 0.2, 1.0
_OF_ANOTHER_INDEX = "answered from another index"

Answer = TypeVar("Answer")
Read = Callable[[Any, int, IndexInfo], tuple[Answer, str | None]]
"""From a part's response: the answer, and any sign that it is not that part's."""


class Asker:
    """Serves one request. A part that drops out of a partial answer is not asked again."""

    def __init__(self, dialer: Dialer, parts: Sequence[Part], deadline: float) -> None:
        self._dialer, self._parts, self._deadline = dialer, parts, deadline
        self._down: dict[int, VariegateError] = {}

    def ask(self, queries: Floats, searches: Mapping[int, Search]) -> dict[int, list[Hits]]:
        """A `searching.Ask`."""
        allow_partial = any(search.allow_partial for search in searches.values())
        if len(queries) == 1:
            singles = {
                part: (messages.search_request(queries[0], s), _shape(1, s))
                for part, s in searches.items()
            }
            return self._gather("Search", singles, _one_answer, allow_partial)
        batches = {
            part: (messages.batch_request(queries, s), _shape(len(queries), s))
            for part, s in searches.items()
        }
        return self._gather("BatchSearch", batches, _answers, allow_partial)

    def fetch(self, ids: Mapping[int, Ids], allow_partial: bool) -> dict[int, Items]:
        """A `getting.Fetch`."""
        requests = {
            part: (messages.get_request(own), len(own).bit_length()) for part, own in ids.items()
        }
        return self._gather("Get", requests, _items, allow_partial)

    def _gather(
        self,
        method: str,
        requests: Mapping[int, tuple[object, Hashable]],
        read: Read[Answer],
        allow_partial: bool,
    ) -> dict[int, Answer]:
        """Send each of these parts its request, of that shape, and read the responses."""
        check_deadline(self._deadline)
        deadline = self._share(_PARTIAL_SHARE) if allow_partial else self._deadline
        wanted = {part: request for part, request in requests.items() if part not in self._down}
        answers = {}
        with closing(self._calls(method, wanted, deadline)) as calls:
            for part, call in calls:
                try:
                    answers[part] = self._finish(part, call, read)
                except VariegateError as error:
                    self._down[part] = error
                    if not (allow_partial and is_outage(error)):
                        raise
        if len(self._down) == len(self._parts):
            raise self._down[0]
        return dict(sorted(answers.items()))

    def describe(self) -> list[IndexInfo]:
        """Each part as it is now, or else as it last was: a partial search may be waiting."""
        deadline = min(self._share(_DESCRIBE_SHARE), time.monotonic() + _DESCRIBE_SECONDS)
        infos = [part.info for part in self._parts]
        requests = dict.fromkeys(range(len(infos)), (DescribeRequest(), None))
        for number, call in self._calls("Describe", requests, deadline):
            if call is not None and call.code() is grpc.StatusCode.OK:
                info = info_of(call.result())
                if info.shard == number and not describing.difference(info, infos[number]):
                    infos[number] = info
        return infos

    def _share(self, share: float) -> float:
        now = time.monotonic()
        return now + share * (self._deadline - now)

    def _calls(
        self, method: str, requests: Mapping[int, tuple[object, Hashable]], deadline: float
    ) -> Generator[tuple[int, Call | None], None, None]:
        """Each part's finished call, as it comes, or None if it has no server."""
        questions = {}
        for part, (request, shape) in requests.items():
            balancer = self._parts[part].balancer
            if balancer.replicas or balancer.proxy:
                questions[part] = hedging.Question(balancer, method, request, shape)
            else:
                yield part, None
        yield from hedging.answers(self._dialer, questions, deadline)

    def _finish(self, part: int, call: Call | None, read: Read[Answer]) -> Answer:
        who = f"part {part}/{len(self._parts)}"
        if call is None:
            raise StatusError(grpc.StatusCode.UNAVAILABLE, f"no server holds {who}")
        try:
            response = call.result()
        except grpc.RpcError as error:
            raise failure(error, who) from None
        # An address may have passed to another server since the last survey.
        answer, fault = read(response, part, self._parts[part].info)
        if fault:
            raise StatusError(grpc.StatusCode.UNAVAILABLE, f"the server of {who} {fault}")
        return answer


def _shape(query_count: int, search: Search) -> Hashable:
    options = search.options
    rules = "radius" in options, "details" in options, "list_size" in options
    return (query_count * search.k).bit_length(), search.is_exact(), rules


def _one_answer(response: Any, part: int, info: IndexInfo) -> tuple[list[Hits], str | None]:
    hits = hits_of(response)
    return [hits], _foreign(hits, part, info)


def _answers(response: Any, part: int, info: IndexInfo) -> tuple[list[Hits], str | None]:
    answers = list(map(hits_of, response.responses))
    return answers, _foreign(max(answers, key=len), part, info)


def _items(response: Any, part: int, info: IndexInfo) -> tuple[Items, str | None]:
    items = items_of(response)
    diversity = 0 if items.diversity_vectors is None else items.diversity_vectors.shape[1]
    shape = (items.vectors.shape[1], diversity, items.fields.keys())
    if shape != (info.dimension, info.diversity_dimension, Schema.of(info).kinds.keys()):
        return items, _OF_ANOTHER_INDEX
    return items, _misplaced(items, part, info)


def _foreign(hits: Hits, part: int, info: IndexInfo) -> str | None:
    if hits.details is not None and (
        hits.details.diversity_vectors.shape[1] != (info.diversity_dimension or info.dimension)
        or hits.details.fields.keys() != {field.name for field in info.fields}
    ):
        return _OF_ANOTHER_INDEX
    return _misplaced(hits, part, info)


def _misplaced(found: Hits | Items, part: int, info: IndexInfo) -> str | None:
    if len(found):
        first = found.ids[:1] if found.keys is None else found.keys[:1]
        if (owner := shard_of(first, info.shard_count)[0]) != part:
            shown = int(found.ids[0]) if found.keys is None else found.keys[0]
            return f"answered with the id {quoted(shown)}, which belongs to part {owner}"
    return None
