"""Reads: one call to each part, all at once."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

import grpc

from variegate.common.errors import VariegateError, quoted
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.sharding import shard_of
from variegate.server.backends.protocol import Floats, Search, check_deadline
from variegate.server.backends.statuses import StatusError
from variegate.server.routing import describing, messages
from variegate.server.routing.fleet import Part
from variegate.server.routing.links import Call, Dialer, failure, is_outage
from variegate.v1.search_pb2 import DescribeRequest
from variegate.wire.responses import hits_of, info_of

_PARTIAL_SHARE = 0.5
"""Of the time left, what shards get if the answer may be partial. The rest is for asking again."""
_DESCRIBE_SHARE, _DESCRIBE_SECONDS = 0.2, 1.0


class Asker:
    """Serves one request. A part that drops out of a partial answer is not asked again."""

    def __init__(self, dialer: Dialer, parts: Sequence[Part], deadline: float) -> None:
        self._dialer, self._parts, self._deadline = dialer, parts, deadline
        self._down: dict[int, VariegateError] = {}

    def ask(self, queries: Floats, searches: Mapping[int, Search]) -> dict[int, list[Hits]]:
        """A `searching.Ask`."""
        check_deadline(self._deadline)
        allow_partial = any(search.allow_partial for search in searches.values())
        deadline = self._share(_PARTIAL_SHARE) if allow_partial else self._deadline
        calls: dict[int, Call] = {}
        answers = {}
        try:
            for part, search in searches.items():
                if part not in self._down:
                    calls[part] = self._start(part, queries, search, deadline)
            for part, call in calls.items():
                try:
                    answers[part] = self._finish(part, call, len(queries) == 1)
                except VariegateError as error:
                    self._down[part] = error
                    if not (allow_partial and is_outage(error)):
                        raise
        finally:
            for call in filter(None, calls.values()):
                call.cancel()
        if len(self._down) == len(self._parts):
            raise self._down[0]
        return answers

    def describe(self) -> list[IndexInfo]:
        """Each part as it is now, or else as it last was: a partial search may be waiting."""
        deadline = min(self._share(_DESCRIBE_SHARE), time.monotonic() + _DESCRIBE_SECONDS)
        calls = {
            number: self._dialer.start(
                part.link.search.Describe, DescribeRequest(), deadline, number
            )
            for number, part in enumerate(self._parts)
            if part.link is not None
        }
        infos = [part.info for part in self._parts]
        for number, call in calls.items():
            with suppress(grpc.RpcError):
                info = info_of(call.result())
                if info.shard == number and not describing.difference(info, infos[number]):
                    infos[number] = info
        return infos

    def _share(self, share: float) -> float:
        now = time.monotonic()
        return now + share * (self._deadline - now)

    def _start(self, part: int, queries: Floats, search: Search, deadline: float) -> Call | None:
        link = self._parts[part].link
        if link is None:
            return None
        if len(queries) == 1:
            request = messages.search_request(queries[0], search)
            return self._dialer.start(link.search.Search, request, deadline, part)
        batch = messages.batch_request(queries, search)
        return self._dialer.start(link.search.BatchSearch, batch, deadline, part)

    def _finish(self, part: int, call: Call | None, is_single: bool) -> list[Hits]:
        who = f"part {part}/{len(self._parts)}"
        if call is None:
            raise StatusError(grpc.StatusCode.UNAVAILABLE, f"no server holds {who}")
        try:
            response = call.result()
        except grpc.RpcError as error:
            raise failure(error, who) from None
        answers = [hits_of(one) for one in ([response] if is_single else response.responses)]
        # An address may have passed to another server since the last survey.
        if fault := self._foreign(part, max(answers, key=len)):
            raise StatusError(grpc.StatusCode.UNAVAILABLE, f"the server of {who} {fault}")
        return answers

    def _foreign(self, part: int, hits: Hits) -> str | None:
        info = self._parts[part].info
        if hits.details is not None and (
            hits.details.diversity_vectors.shape[1] != (info.diversity_dimension or info.dimension)
            or hits.details.fields.keys() != {field.name for field in info.fields}
        ):
            return "answered from another index"
        if len(hits):
            first = hits.ids[:1] if hits.keys is None else hits.keys[:1]
            if (owner := shard_of(first, len(self._parts))[0]) != part:
                shown = int(hits.ids[0]) if hits.keys is None else hits.keys[0]
                return f"answered with the id {quoted(shown)}, which belongs to part {owner}"
        return None
