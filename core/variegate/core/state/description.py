"""Describe one version of an index."""

from dataclasses import replace

from variegate.common.info import IndexInfo, NeighborDistance
from variegate.core.items.precision import given_type
from variegate.core.items.schema import NUMBER, PAYLOAD, TAG
from variegate.core.state.snapshot import Snapshot


def _size_bytes(snapshot: Snapshot) -> int:
    """Of the arrays, which is nearly all that a folder holds; labels and text ids are left out."""
    items, graph = snapshot.items, snapshot.item_graph
    row_bytes = items.vectors.row_bytes + items.diversity.row_bytes * items.has_diversity_vectors
    row_bytes += items.ids.itemsize + snapshot.identity.listed_rows.itemsize
    size = items.row_count * row_bytes + (graph.size_bytes(items.row_count) if graph else 0)
    if snapshot.paper_graph is not None:
        size += sum(array.nbytes for array in snapshot.paper_graph.arrays().values())
    size += sum(field.codes.values.nbytes for field in snapshot.fields)
    return size + sum(field.nbytes for field in snapshot.attributes.all())


def describe(snapshot: Snapshot) -> IndexInfo:
    items, options = snapshot.items, snapshot.options
    return IndexInfo(
        item_count=snapshot.live_count,
        dimension=items.vectors.dimension,
        dtype=given_type(items.vectors.dtype),
        metric=options.metric,
        method=options.method,
        diversity_metric=options.diversity_metric,
        diversity_dimension=items.diversity.dimension if items.has_diversity_vectors else 0,
        text_ids=snapshot.keys is not None,
        size_bytes=_size_bytes(snapshot),
        fields=tuple(
            replace(field.describe(), is_optional=field.name in options.optional_colors)
            for field in snapshot.fields
        ),
        neighbor_distances=tuple(
            NeighborDistance(*row) for row in snapshot.calibration.neighbor_distances
        ),
        shard=options.shard,
        shard_count=options.shard_count,
        number_fields=tuple(snapshot.schema.places[NUMBER]),
        tag_fields=tuple(snapshot.schema.places[TAG]),
        precision=options.precision,
        model=options.model,
        payload_fields=tuple(snapshot.schema.places[PAYLOAD]),
    )
