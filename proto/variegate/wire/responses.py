"""Response messages in, what `Index` would return out."""

from dataclasses import fields
from typing import Any

import numpy as np

from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import FieldInfo, IndexInfo, NeighborDistance
from variegate.v1.search_pb2 import DescribeResponse, SearchResponse
from variegate.wire.floats import read_vectors


def hits_of(response: SearchResponse) -> Hits:
    details = None
    if response.HasField("details"):
        details = Details(
            read_vectors(response.details.diversity_vectors),
            {column.field: column.values[:] for column in response.details.fields},
        )
    return Hits(
        ids=np.asarray(response.ids, np.int64),
        distances=np.asarray(response.distances, np.float32),
        colors=response.colors[:],
        outcome=Outcome(response.outcome),
        distance_count=response.distance_count,
        estimate_count=response.estimate_count,
        separation=response.separation if response.HasField("separation") else None,
        keys=response.keys[:] if response.text_ids else None,
        partial=response.partial,
        details=details,
    )


def info_of(response: DescribeResponse) -> IndexInfo:
    values = _values_for(IndexInfo, response)
    for name, kind in (("fields", FieldInfo), ("neighbor_distances", NeighborDistance)):
        values[name] = tuple(kind(**_values_for(kind, item)) for item in values[name])
    return IndexInfo(**values)


def _values_for(kind: Any, message: object) -> dict[str, Any]:
    """The messages name their fields as the dataclasses do."""
    return {field.name: getattr(message, field.name) for field in fields(kind)}
