"""From a change to the next version of an index, which searches under way do not see."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import Rows
from variegate.core.graph.clustering import Encoder, RowList
from variegate.core.items.arrays import with_room
from variegate.core.items.changes import Change
from variegate.core.items.precision import rounded
from variegate.core.items.vectors import as_rows, parts_of
from variegate.core.lifecycle.schema_changes import with_field
from variegate.core.lifecycle.update_checks import of_live_items
from variegate.core.state.recycler import Lease
from variegate.core.state.snapshot import Snapshot


def _with_vectors(stored: Rows, rows: RowList, vectors: NDArray[Any]) -> Rows:
    """In place: no version that is held has these rows alive."""
    (built, added), vectors = parts_of(stored), rounded(vectors, stored.dtype)
    is_built = rows < stored.built_count
    if is_built.any():
        built = with_room(built, 0)[: stored.built_count]
        built[rows[is_built]] = vectors[is_built]
    # Room takes no memory until it is used, whereas growing takes a second copy.
    added = with_room(added, max(int(rows.max()) + 1 - stored.built_count, stored.built_count // 8))
    added[rows[~is_built] - stored.built_count] = vectors[~is_built]
    built, added = (part.reshape(-1).view(np.uint8) for part in (built, added))
    return replace(stored, built=built, added=added)


def _with_items(
    snapshot: Snapshot, change: Change, ids: NDArray[np.int64], rows: RowList
) -> Snapshot:
    assert change.vectors is not None
    items, keys = snapshot.items, snapshot.keys
    more = max(int(rows.max()) + 1 - items.row_count, 0)
    if keys is not None:
        keys = (
            keys
            if items.row_count + more <= len(keys)
            else np.pad(keys, (0, len(keys) // 4 + more))
        )
        keys[rows] = change.ids
    stored = _with_vectors(items.vectors, rows, change.vectors)
    if change.diversity_vectors is None:
        diversity = replace(stored, metric=items.diversity.metric)
    else:
        diversity = _with_vectors(items.diversity, rows, change.diversity_vectors)
    return replace(
        snapshot,
        items=replace(items, row_count=items.row_count + more, vectors=stored, diversity=diversity),
        ids=snapshot.ids.padded(more).changed(rows, ids),
        keys=keys,
        alive=snapshot.alive.padded(more),
        fields=tuple(
            field.padded(more).written(rows, change.colors.get(field.name) or [""] * len(rows))
            for field in snapshot.fields
        ),
        attributes=snapshot.attributes.padded(more).replaced(rows, change),
    )


def _rows_for(snapshot: Snapshot, vectors: NDArray[Any]) -> RowList:
    graph, homes = snapshot.item_graph, np.zeros(len(vectors), np.int32)
    if graph is not None:
        storage = snapshot.items.vectors.dtype
        given = as_rows(rounded(vectors, storage), snapshot.options.metric, storage)
        codes = np.empty((len(vectors), graph.codebook.width), np.uint8)
        numbers = np.arange(len(vectors), dtype=np.int32)
        homes = Encoder(given, graph.codebook, codes).place(numbers, graph.cells.centroids)
    return snapshot.recycler.take(homes, graph.cells if graph else None, snapshot.items.row_count)


def _written(snapshot: Snapshot, change: Change) -> tuple[Snapshot, int]:
    """An upsert or a delete."""
    ids = snapshot.identity.integers(change.ids, "ids")
    dead = np.unique(snapshot.identity.rows_of(ids)).astype(np.int32)
    dead, count = dead[dead >= 0], 0 if change.vectors is None else len(ids)
    if not count and not len(dead):
        return snapshot, 0
    born = dead[:0] if change.vectors is None else _rows_for(snapshot, change.vectors)
    following = replace(
        snapshot,
        fields=tuple(field.without(dead) for field in snapshot.fields),
        attributes=snapshot.attributes.without(dead),
        identity=snapshot.identity.with_rows(ids, born)
        if count
        else snapshot.identity.with_rows(snapshot.items.ids[dead], np.full_like(dead, -1)),
        live_count=snapshot.live_count + count - len(dead),
        pending_count=snapshot.pending_count + (count or len(dead)),
        written_count=snapshot.written_count + (count or len(dead)),
        lease=Lease() if len(dead) else snapshot.lease,
    )
    if count:
        following = _with_items(following, change, ids, born)
    alive = following.alive.changed(np.append(dead, born), np.repeat([0, 1], [len(dead), count]))
    graph, numbers = snapshot.item_graph, following.attributes.numbers
    graph = graph and graph.written(following.items.vectors, dead, born, numbers)
    following = replace(following, alive=alive, item_graph=graph).readied()
    if len(dead):
        snapshot.recycler.bury(dead, snapshot.lease)
    return following, count or len(dead)


def _updated(snapshot: Snapshot, change: Change) -> tuple[Snapshot, int]:
    rows, change = of_live_items(snapshot, snapshot.identity.integers(change.ids, "ids"), change)
    if not len(rows):
        return snapshot, 0
    attributes, graph = snapshot.attributes.changed(rows, change), snapshot.item_graph
    if graph is not None and change.numbers:
        numbers = (field for field in attributes.numbers if field.name in change.numbers)
        graph = graph.with_extremes(numbers, np.flatnonzero(np.bincount(graph.homes[rows])))
    recolored = {name: snapshot.recolored.get(name, 0) + len(rows) for name in change.colors}
    following = replace(
        snapshot,
        fields=tuple(
            field.without(rows).written(rows, change.colors[field.name])
            if field.name in change.colors
            else field
            for field in snapshot.fields
        ),
        attributes=attributes,
        item_graph=graph,
        recolored={**snapshot.recolored, **recolored},
        is_recolored=snapshot.is_recolored or bool(change.colors),
    )
    return following.readied(), len(rows)


def applied(snapshot: Snapshot, change: Change) -> tuple[Snapshot, int]:
    """The next version, and how many items it wrote, updated or deleted."""
    if change.schema is not None:
        return with_field(snapshot, *change.schema), 1
    return _updated(snapshot, change) if change.is_update else _written(snapshot, change)
