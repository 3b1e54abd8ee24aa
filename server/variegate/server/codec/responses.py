"""Responses, and the fields of responses, that no kernel writes."""

from collections.abc import Container, Iterable
from dataclasses import asdict
from typing import NamedTuple

from variegate.common.errors import InvalidArgumentError
from variegate.common.hits import ROUTES, Details, Hits
from variegate.common.info import IndexInfo
from variegate.common.items import FieldValues
from variegate.core.query import search_structs
from variegate.v1.search_pb2 import BatchSearchResponse, DescribeResponse, Position, SearchResponse
from variegate.wire.columns import write_fields
from variegate.wire.floats import field_header, write_vectors

MAX_RESPONSE_BYTES = 2**30


class Answer(NamedTuple):
    """To one query."""

    response: bytes
    report: list[float]
    """As the search kernel writes it."""
    partial: bool = False


def check_response_size(size: int) -> None:
    if size > MAX_RESPONSE_BYTES:
        raise InvalidArgumentError(
            f"a response may take at most {MAX_RESPONSE_BYTES} bytes: ask for fewer items or fields"
        )


def report_of(outcome: int, distance_count: int, estimate_count: int, route: int) -> list[float]:
    report = [0.0] * search_structs.REPORT_SIZE
    report[search_structs.OUTCOME], report[search_structs.ROUTE] = outcome, route
    report[search_structs.DISTANCE_COUNT], report[search_structs.ESTIMATE_COUNT] = (
        distance_count,
        estimate_count,
    )
    return report


def answer_of(hits: Hits, tag_fields: Container[str]) -> Answer:
    response = SearchResponse(
        ids=hits.ids.tolist(),
        distances=hits.distances.tolist(),
        scores=hits.scores.tolist() if hits.scores.itemsize == 8 else None,
        colors=hits.colors,
        outcome=hits.outcome.value,  # type: ignore[arg-type]
        separation=hits.separation,
        distance_count=hits.distance_count,
        estimate_count=hits.estimate_count,
        route=hits.route,
        partial=hits.partial,
        query_indices=None if hits.query_indices is None else hits.query_indices.tolist(),
    ).SerializeToString()
    response += extra_fields(hits.keys, hits.details, hits.fields, tag_fields)
    check_response_size(len(response))
    counts = hits.distance_count, hits.estimate_count
    report = report_of(hits.outcome.value, *counts, ROUTES.index(hits.route))
    return Answer(response, report, hits.partial)


def extra_fields(
    keys: list[str] | None,
    details: Details | None,
    fields: dict[str, FieldValues],
    tag_fields: Container[str],
) -> bytes:
    """To append to a response, as a message's fields may come in any order."""
    response = SearchResponse(keys=keys, text_ids=keys is not None)
    if details is not None:
        write_vectors(response.details.diversity_vectors, details.diversity_vectors)
        for field, values in details.fields.items():
            response.details.fields.add(field=field, values=values)
    write_fields(response, fields, tag_fields)
    return response.SerializeToString()


def batch_response(answers: Iterable[Answer]) -> bytes:
    number, parts = BatchSearchResponse.RESPONSES_FIELD_NUMBER, list[bytes]()
    for answer in answers:
        parts += field_header(number, len(answer.response)), answer.response
    check_response_size(sum(map(len, parts)))
    return b"".join(parts)


def describe_response(info: IndexInfo, position: Position | None) -> bytes:
    return DescribeResponse(**asdict(info), position=position).SerializeToString()
