"""Answers in, response bytes out."""

from dataclasses import asdict

from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.v1.search_pb2 import BatchSearchResponse, DescribeResponse, SearchResponse
from variegate.wire import field_header, float_field, write_vectors


def search_response(hits: Hits) -> bytes:
    response = SearchResponse()
    response.ids.extend(hits.ids.tolist())
    response.colors.extend(hits.colors)
    response.outcome = hits.outcome.value  # type: ignore[assignment]
    response.distance_count = hits.distance_count
    response.estimate_count = hits.estimate_count
    if hits.separation is not None:
        response.separation = hits.separation
    if hits.keys is not None:
        response.text_ids = True
        response.keys.extend(hits.keys)
    if hits.partial:
        response.partial = True
    if hits.details is not None:
        write_vectors(response.details.diversity_vectors, hits.details.diversity_vectors)
        for field, values in hits.details.fields.items():
            response.details.fields.add(field=field, values=values)
    # A message's fields may come in any order.
    distances = float_field(SearchResponse.DISTANCES_FIELD_NUMBER, hits.distances)
    return response.SerializeToString() + distances


def batch_response(answers: list[Hits]) -> bytes:
    parts: list[bytes] = []
    for hits in answers:
        response = search_response(hits)
        parts += (field_header(BatchSearchResponse.RESPONSES_FIELD_NUMBER, len(response)), response)
    return b"".join(parts)


def describe_response(info: IndexInfo) -> bytes:
    return DescribeResponse(**asdict(info)).SerializeToString()
