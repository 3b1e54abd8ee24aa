"""Check updates of fields and vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.filters import FIELD_KINDS
from variegate.core.graph.clustering import RowList
from variegate.core.items.changes import Change
from variegate.core.items.schema import KINDS
from variegate.core.items.vectors import vectors_at
from variegate.core.state.snapshot import Snapshot


def as_upsert(snapshot: Snapshot, change: Change) -> Change:
    """An update of vectors replaces those items that exist, with all else as it is now."""
    rows, change = of_live_items(snapshot, snapshot.identity.integers(change.ids, "ids"), change)
    items, fields = snapshot.items, snapshot.fields_by_name
    columns: dict[str, Any] = {}
    for argument, kind in zip(FIELD_KINDS.values(), KINDS, strict=True):
        given = getattr(change, argument)
        columns[argument] = {
            name: given[name] if name in given else fields[name].at(rows)
            for name in snapshot.schema.places[kind]
        }
    diversity = vectors_at(items.diversity, rows) if items.has_diversity_vectors else None
    return Change(change.ids, change.vectors, diversity_vectors=diversity, **columns)


def of_live_items(
    snapshot: Snapshot, ids: NDArray[np.int64], change: Change
) -> tuple[RowList, Change]:
    rows = snapshot.identity.rows_of(ids).astype(np.int32)
    places = np.flatnonzero(snapshot.are_alive(rows))
    return rows[places], change if len(places) == len(rows) else change.of_some(places)
