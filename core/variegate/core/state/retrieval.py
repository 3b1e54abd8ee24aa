"""Read items back from one version of an index."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.items import FieldValues, Items
from variegate.common.limits import MAX_ITEMS
from variegate.core.items.checks import refuse_too_many
from variegate.core.items.columns import id_column
from variegate.core.items.schema import COLOR, PAYLOAD, TAG
from variegate.core.items.vectors import vectors_at
from variegate.core.state.snapshot import Snapshot

_ROWS_AT_ONCE = 128


def live_rows(snapshot: Snapshot, ids: Any) -> NDArray[np.int32]:
    """The rows of those ids that the index has, in the order given, each once."""
    checked = id_column(list(ids) if isinstance(ids, set | frozenset) else ids, None)
    refuse_too_many("ids", len(checked), "ids", MAX_ITEMS)
    rows = snapshot.identity.rows_of(snapshot.identity.integers(checked, "ids"))
    rows = rows[snapshot.are_alive(rows)]
    return rows[np.sort(np.unique(rows, return_index=True)[1])].astype(np.int32)


def fields_at(
    snapshot: Snapshot, names: Iterable[str], rows: NDArray[Any]
) -> dict[str, FieldValues]:
    fields = snapshot.fields_by_name
    return {name: fields[name].at(rows) for name in names}


def size_at(snapshot: Snapshot, names: Iterable[str], rows: NDArray[Any], most: int) -> int:
    """About the bytes of these rows' text ids and fields, from their stored lengths.

    It may stop counting once they pass `most`.
    """
    size: int = 0 if snapshot.keys is None else sum(map(len, snapshot.keys.take(rows)))
    for name in names:
        field, kind = snapshot.fields_by_name[name], snapshot.schema.kinds[name]
        if kind == COLOR:
            size += field.vocabulary.size_of(field.codes.values.take(rows))
        elif kind == TAG:
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                if size <= most:
                    codes = field.lists.at(rows[start : start + _ROWS_AT_ONCE]).values
                    size += field.vocabulary.size_of(codes)
        elif kind == PAYLOAD:
            size += int(field.lists.lengths(rows).sum())
        else:
            size += 8 * len(rows)
    return size


def items_at(snapshot: Snapshot, rows: NDArray[Any], vectors: bool = True) -> Items:
    items = snapshot.items
    return Items(
        items.ids[rows],
        vectors_at(items.vectors, rows).astype(np.float32, copy=False)
        if vectors
        else np.empty((len(rows), 0), np.float32),
        fields_at(snapshot, snapshot.fields_by_name, rows),
        None if snapshot.keys is None else snapshot.keys[rows].tolist(),
        vectors_at(items.diversity, rows) if vectors and items.has_diversity_vectors else None,
    )
