"""Answers in, response bytes out."""

from collections.abc import Container, Mapping
from dataclasses import asdict
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from variegate.common.hits import Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.core.query.table import HitTable
from variegate.server.calls.limits import check_response_size
from variegate.server.calls.response_kernel import write_columns
from variegate.v1.search_pb2 import BatchSearchResponse, DescribeResponse, Position, SearchResponse
from variegate.wire import responses
from variegate.wire.columns import write_fields
from variegate.wire.floats import field_header, write_vectors

_NO_SCORES = np.empty((0, 0))
_USUAL_ROOM = 2**15


def search_responses(table: HitTable, tag_fields: Container[str] = ()) -> list[bytes]:
    """A `SearchResponse` for each row. `tag_fields` tells the kind of a column of no hits."""
    scores = _NO_SCORES if table.scores is None else table.scores
    given = table.ids, table.distances, scores, table.colors, *table.labels, table.reports
    # The kernel reads them by address.
    write: Any = partial(write_columns, *map(np.ascontiguousarray, given))
    out, starts = np.empty(_USUAL_ROOM, np.uint8), np.zeros(len(table) + 1, np.int64)
    if (room := write(out, starts)) > len(out):
        check_response_size(room)
        write(out := np.empty(room, np.uint8), starts)
    data = out[: starts[-1]].tobytes()
    rows = [data[start:stop] for start, stop in pairwise(starts.tolist())]
    if table.separations or table.keys or table.details or table.fields or table.partial:
        # A message's fields may come in any order.
        return [one + optional_fields(table, row, tag_fields) for row, one in enumerate(rows)]
    return rows


def optional_fields(table: HitTable, row: int, tag_fields: Container[str]) -> bytes:
    response = SearchResponse(partial=table.partial)
    if table.separations:
        response.separation = table.separations[row]
    if table.keys:
        response.text_ids = True
        response.keys.extend(table.keys[row])
    if table.details:
        write_vectors(response.details.diversity_vectors, table.details[row].diversity_vectors)
        for field, values in table.details[row].fields.items():
            response.details.fields.add(field=field, values=values)
    if table.fields:
        _check_size(table.fields[row])
        write_fields(response, table.fields[row], tag_fields)
    return response.SerializeToString()


def _check_size(fields: Mapping[str, Any]) -> None:
    """Payloads are the one thing whose size no limit on counts can bound."""
    texts = (values for values in fields.values() if isinstance(values, list))
    check_response_size(sum(sum(map(len, values)) for values in texts))


def batch_response(tables: list[HitTable], tag_fields: Container[str] = ()) -> bytes:
    number, parts = BatchSearchResponse.RESPONSES_FIELD_NUMBER, list[bytes]()
    size = 0
    for table in tables:
        for response in search_responses(table, tag_fields):
            check_response_size(size := size + len(response))
            parts += (field_header(number, len(response)), response)
    return b"".join(parts)


def get_response(items: Items, tag_fields: Container[str]) -> bytes:
    _check_size(items.fields)
    return responses.get_response(items, tag_fields).SerializeToString()


def describe_response(info: IndexInfo, position: Position | None) -> bytes:
    return DescribeResponse(**asdict(info), position=position).SerializeToString()


def warm_up() -> None:
    """Compile the kernel."""
    no_hits = Hits(np.empty(0, np.int64), np.empty(0, np.float32), [], Outcome.EXHAUSTED)
    search_responses(HitTable.of(no_hits))
