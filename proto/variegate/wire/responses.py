"""Response messages in, what `Index` would return out; and the other way for `Get`."""

from collections.abc import Container
from dataclasses import fields, replace
from typing import Any

import grpc
import numpy as np

from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import FieldInfo, IndexInfo, NeighborDistance
from variegate.common.items import Items
from variegate.v1.search_pb2 import DescribeResponse, GetResponse, SearchResponse
from variegate.wire.columns import read_fields, write_fields
from variegate.wire.errors import ServiceError
from variegate.wire.floats import read_vectors, write_vectors


def hits_of(response: SearchResponse) -> Hits:
    details = None
    if response.HasField("details"):
        details = Details(
            read_vectors(response.details.diversity_vectors),
            {column.field: column.values[:] for column in response.details.fields},
        )
    distances = np.asarray(response.distances, np.float32)
    return Hits(
        ids=np.asarray(response.ids, np.int64),
        distances=distances,
        colors=response.colors[:],
        outcome=Outcome(response.outcome),
        distance_count=response.distance_count,
        estimate_count=response.estimate_count,
        separation=response.separation if response.HasField("separation") else None,
        keys=response.keys[:] if response.text_ids else None,
        partial=response.partial,
        details=details,
        scores=np.asarray(response.scores, np.float64) if response.scores else distances,
        route=response.route,
        fields=read_fields(response.fields) if response.fields else {},
        query_indices=np.asarray(response.query_indices, np.int32)
        if response.query_indices
        else None,
    )


def any_hits_of(response: SearchResponse) -> Hits:
    """Of a request with `other_queries`, which a server of an older release would pass over."""
    if len(response.query_indices) != len(response.ids):
        raise ServiceError("search_any needs a newer server", grpc.StatusCode.UNIMPLEMENTED)
    return replace(hits_of(response), query_indices=np.asarray(response.query_indices, np.int32))


def items_of(response: GetResponse) -> Items:
    has_diversity = response.HasField("diversity_vectors")
    vectors = read_vectors(response.vectors)
    return Items(
        ids=np.asarray(response.ids, np.int64),
        vectors=vectors if vectors.shape[1] else np.empty((len(response.ids), 0), np.float32),
        fields=read_fields(response.fields),
        keys=response.keys[:] if response.text_ids else None,
        diversity_vectors=read_vectors(response.diversity_vectors) if has_diversity else None,
    )


def get_response(items: Items, tag_fields: Container[str] = ()) -> GetResponse:
    """The inverse of `items_of`. `tag_fields` tells the kind of a column of no items."""
    response = GetResponse(ids=items.ids.tolist(), keys=items.keys, text_ids=items.keys is not None)
    write_vectors(response.vectors, items.vectors)
    write_fields(response, items.fields, tag_fields)
    if items.diversity_vectors is not None:
        write_vectors(response.diversity_vectors, items.diversity_vectors)
    return response


def info_of(response: DescribeResponse) -> IndexInfo:
    values = _values_for(IndexInfo, response)
    for name, kind in (("fields", FieldInfo), ("neighbor_distances", NeighborDistance)):
        values[name] = tuple(kind(**_values_for(kind, item)) for item in values[name])
    for name in ("number_fields", "tag_fields", "payload_fields"):
        values[name] = tuple(values[name])
    values["precision"] = values["precision"] or "float32"  # An older server sends none.
    return IndexInfo(**values)


def _values_for(kind: Any, message: object) -> dict[str, Any]:
    """The messages name their fields as the dataclasses do."""
    return {field.name: getattr(message, field.name) for field in fields(kind)}
