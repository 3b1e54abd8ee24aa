"""Searches whose bytes go to every part as they came, since the parts' answers hold the whole's."""

from array import array
from collections.abc import Callable, Mapping
from functools import cache

import grpc
import numpy as np

from variegate.common.errors import quoted
from variegate.common.sharding import shard_of_one
from variegate.core.items.schema import TAG
from variegate.core.query.merge import joined_fields, picked_fields
from variegate.core.query.parameters import BOOSTS, CAPS, HEAD, K
from variegate.server.backends.job import Job
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.protobuf import MOST_PER_RESPONSE, holding_the_gil
from variegate.server.codec.responses import Answer, check_response_size, extra_fields, report_of
from variegate.server.router import merge_kernel
from variegate.server.router.merge_kernel import CURSOR_WORDS, WORDS_PER_HIT
from variegate.v1.search_pb2 import SearchResponse
from variegate.wire.columns import read_fields

_ZERO = array("q", [0])
_PARTIAL = SearchResponse(partial=True).SerializeToString()
_LEAST_PER_HIT = 7
"""Bytes of an id, a distance and a colour."""
_OWN_ARGUMENTS = frozenset(
    {"shown_ids", "details", "diversity", "other_queries"}
    | {"cap_penalty", "at_most", "at_least", "group_size"}
)


class PartError(StatusError):
    """A part's response cannot be merged."""

    def __init__(self, part: int, code: grpc.StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.part = part


@cache
def compiled_merge() -> Callable[..., int]:
    return holding_the_gil(merge_kernel.merge, 6)


def is_passed_on(job: Job) -> bool:
    """Whether an item that a part's own walk drops is one that the whole's walk drops too."""
    is_own = job.shape.compares_hits or not _OWN_ARGUMENTS.isdisjoint(job.shape.arguments)
    return not is_own and bool(job.message) and job.recall is None


def merged_answers(job: Job, responses: Mapping[int, bytes], part_count: int) -> list[Answer]:
    if not job.is_batch:
        return [_merged(job, responses, part_count)]
    columns = {part: _split(batch) for part, batch in responses.items()}
    for part, column in columns.items():
        if len(column) != len(job.queries):
            raise _invalid(part, part_count)
    rows = zip(*columns.values(), strict=True)
    return [_merged(job, dict(zip(columns, row, strict=True)), part_count) for row in rows]


def _merged(job: Job, responses: Mapping[int, bytes], part_count: int) -> Answer:
    words, joined, parts = job.parameters, b"".join(responses.values()), list(responses)
    k, cap = int(words[K]), int(words[HEAD + 1]) if words[CAPS] else 0
    cursors = range(merge_kernel.HEAD, merge_kernel.HEAD + CURSOR_WORDS * len(parts), CURSOR_WORDS)
    size = WORDS_PER_HIT * (min(k, len(joined) // _LEAST_PER_HIT) + 1)
    memory, stop = _ZERO * (cursors.stop + size + (len(joined) + MOST_PER_RESPONSE) // 8 + 1), 0
    for cursor, response in zip(cursors, responses.values(), strict=True):
        memory[cursor] = stop = stop + len(response)
    size = compiled_merge()(joined, memory.buffer_info()[0], len(parts), k, cap, words[BOOSTS] > 0)
    if size < 0:
        raise _invalid(parts[-1 - size], part_count)
    for part, cursor in zip(parts, cursors, strict=True):
        # An address may have passed to another server since the last survey.
        found, first_id, key, key_stop = memory[cursor + 1 : cursor + 5]
        first = first_id if key < 0 else joined[key:key_stop].decode(errors="replace")
        if found and (owner := shard_of_one(first, part_count)) != part:
            fault = f"answered with the id {quoted(first)}, which belongs to part {owner}"
            message = f"the server of part {part}/{part_count} {fault}"
            raise PartError(part, grpc.StatusCode.UNAVAILABLE, message)
    count, *report, _, places, out = memory[: merge_kernel.HEAD]
    response = memoryview(memory)[out:].cast("B")[:size].tobytes()
    if job.shape.returning:
        columns = [read_fields(SearchResponse.FromString(one).fields) for one in responses.values()]
        fields = picked_fields(
            joined_fields(columns), np.array(memory[places : places + count], np.int64)
        )
        response += extra_fields(None, None, fields, job.target.schema.places[TAG])
    check_response_size(len(response))
    is_partial = len(parts) < part_count
    return Answer(response + _PARTIAL if is_partial else response, report_of(*report), is_partial)


def _split(batch: bytes) -> list[bytes]:
    """The responses in a `BatchSearchResponse`, which has no other field."""
    responses, at = [], 0
    while at < len(batch):
        size = 0
        for shift, byte in enumerate(batch[at + 1 : at + 6]):
            size, at = size | (byte & 0x7F) << 7 * shift, at + 1
            if byte < 0x80:
                break
        responses.append(batch[at + 1 : (at := at + 1 + size)])
    return responses


def _invalid(part: int, part_count: int) -> PartError:
    message = f"part {part}/{part_count} sent no valid response to a search"
    return PartError(part, grpc.StatusCode.INTERNAL, message)
