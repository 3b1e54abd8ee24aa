"""Describe one version of an index."""

from dataclasses import replace

from variegate.common.info import IndexInfo, NeighborDistance
from variegate.core.items.schema import NUMBER, PAYLOAD, TAG
from variegate.core.items.vectors import DTYPES
from variegate.core.state.snapshot import Snapshot


def _size_bytes(snapshot: Snapshot) -> int:
    """Of the arrays, which is nearly all that a folder holds; labels and text ids are left out."""
    items = snapshot.items
    parts = [items, items.vectors, snapshot.main, *(field.light for field in snapshot.fields)]
    if items.has_diversity_vectors:
        parts.append(items.diversity)
    arrays = [snapshot.identity.built_order, *(a for part in parts for a in part.arrays().values())]
    if snapshot.graph is not None:
        arrays += snapshot.graph.arrays().values()
    arrays += (field.codes.values for field in snapshot.fields)
    attributes = sum(field.nbytes for field in snapshot.attributes.all())
    return sum(array.nbytes for array in arrays) + attributes


def describe(snapshot: Snapshot) -> IndexInfo:
    items, options = snapshot.items, snapshot.options
    return IndexInfo(
        item_count=snapshot.live_count,
        dimension=items.vectors.dimension,
        dtype=list(DTYPES)[items.vectors.dtype],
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
        payload_fields=tuple(snapshot.schema.places[PAYLOAD]),
    )
