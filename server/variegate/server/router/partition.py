"""Check a write whole, before any shard or stream sees its share."""

from functools import lru_cache
from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError
from variegate.common.info import IndexInfo
from variegate.common.sharding import shard_of
from variegate.core.index import Index
from variegate.core.items.changes import Change
from variegate.server.backends.protocol import Ids, Items, Updates
from variegate.wire.columns import ATTRIBUTES


def checked_upsert(items: Items, info: IndexInfo) -> Change:
    _refuse_integers(items.ids, info, "a router needs them to find each item's shard")
    return stand_in(info).prepare_upsert(
        items.ids, items.vectors, diversity_vectors=items.diversity_vectors, **attributes_of(items)
    )


def checked_update(updates: Updates, info: IndexInfo) -> Change:
    columns = attributes_of(updates)
    change = stand_in(info).prepare_update(updates.ids, **columns)
    if _are_integers_for_text(updates.ids, info):  # The stand-in has dropped what it lacks.
        given: dict[str, Any] = {kind: named for kind, named in columns.items() if named}
        return Change(updates.ids, is_update=True, **given)
    return change


def checked_delete(ids: Ids, info: IndexInfo) -> Change:
    stand_in(info).prepare_delete(ids)
    return Change(ids)


def check_for_log(change: Change, info: IndexInfo) -> None:
    _refuse_integers(change.ids, info, "a log needs them, as replicas' integers may differ")


def attributes_of(write: Items | Updates | Change) -> dict[str, Any]:
    return {kind: getattr(write, kind) for kind in ATTRIBUTES}


def by_part(change: Change, info: IndexInfo) -> dict[int, Change]:
    if _are_integers_for_text(change.ids, info):  # An item's place follows its text id.
        return dict.fromkeys(range(info.shard_count), change)
    owners = shard_of(change.ids, info.shard_count)
    parts = np.unique(owners).tolist()
    return {part: change.of_some(np.flatnonzero(owners == part)) for part in parts}


def _are_integers_for_text(ids: Ids, info: IndexInfo) -> bool:
    return info.text_ids and isinstance(ids, np.ndarray) and len(ids) > 0


def _refuse_integers(ids: Ids, info: IndexInfo, reason: str) -> None:
    if _are_integers_for_text(ids, info):
        raise InvalidArgumentError(
            f"ids: the index has text ids, and {reason}; {ids[0]} is an integer"
        )


def stand_in(info: IndexInfo) -> Index:
    """An index like the shards', which refuses what they would."""
    colors = tuple(field.name for field in info.fields)
    return _one_item_index(
        (info.dimension, info.diversity_dimension),
        (info.metric, info.diversity_metric),
        info.dtype,
        info.text_ids,
        (colors, info.number_fields, info.tag_fields, info.payload_fields),
    )


@lru_cache(maxsize=4)
def _one_item_index(
    dimensions: tuple[int, int],
    metrics: tuple[str, str],
    dtype: str,
    text_ids: bool,
    fields: tuple[tuple[str, ...], ...],
) -> Index:
    columns: dict[str, Any] = {
        kind: {name: [None] for name in names}
        for kind, names in zip(ATTRIBUTES, fields, strict=True)
    }
    return Index.build(
        np.ones((1, dimensions[0]), dtype),
        ids=["key"] if text_ids else None,
        metric=metrics[0],
        diversity_vectors=np.ones((1, dimensions[1]), np.float32) if dimensions[1] else None,
        diversity_metric=metrics[1],
        threads=1,
        **columns,
    )
