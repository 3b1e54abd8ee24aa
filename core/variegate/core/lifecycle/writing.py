"""Upserts and deletes. A write adds rows and marks others dead, unseen by searches under way."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_ITEMS
from variegate.core.compiled.layout import NEVER, Items, Rows
from variegate.core.items.changes import Change
from variegate.core.items.signature import checked_change
from variegate.core.items.vectors import aligned_empty
from variegate.core.lifecycle.schema_changes import check_method, with_field
from variegate.core.lifecycle.updating import updated
from variegate.core.paper.methods import check_size
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import RowList, make_layer
from variegate.core.state.fields import is_light
from variegate.core.state.snapshot import Snapshot


def prepared(snapshot: Snapshot, given: Change) -> Change:
    """Check a change that holds a caller's own values, against this version's items too."""
    change = checked_change(snapshot.signature, given)
    if change.schema is not None:
        check_method(snapshot, *change.schema)
    if change.filters is not None and "only_ids" in change.filters:
        snapshot.identity.integers_to_write(change.filters["only_ids"], snapshot.are_alive)
    if not len(change.ids):
        return change
    integers = snapshot.identity.integers_to_write(change.ids, snapshot.are_alive)
    rows = snapshot.identity.rows_of(integers)
    is_alive = snapshot.are_alive(rows)
    if snapshot.keys is not None and not isinstance(change.ids, list):
        if change.is_upsert and not is_alive.all():
            raise InvalidArgumentError(
                "ids: the index has text ids, so a new item needs one; "
                f"{change.ids[~is_alive][0]} is an integer"
            )
        # A key that is deleted and written again may get another integer, so the log names keys.
        keys = snapshot.keys[rows[is_alive]].tolist()
        change = replace(change.of_some(np.flatnonzero(is_alive)), ids=keys)
    if change.is_upsert:
        if snapshot.items.row_count + len(rows) > MAX_ITEMS:
            raise InvalidArgumentError(f"an index holds at most {MAX_ITEMS} items")
        check_size(snapshot.options, snapshot.live_count + int(np.count_nonzero(~is_alive)))
    return change


def _with_room(
    items: Items, keys: NDArray[np.object_] | None, count: int
) -> tuple[Items, NDArray[np.object_] | None]:
    """Columns that are writable and have room for `count` more rows."""
    used = items.row_count
    if items.version and used + count <= len(items.ids):
        return items, keys
    spare = count + max(used - items.vectors.built_count, used // 16, 64)
    deaths = items.deaths[:used] if items.version else np.full(used, NEVER, np.int32)
    grown = replace(
        items,
        ids=np.pad(items.ids[:used], (0, spare)),
        deaths=np.pad(deaths, (0, spare), constant_values=NEVER),
    )
    return grown, None if keys is None else np.pad(keys[:used], (0, spare))


def _with_vectors(rows: Rows, row_count: int, vectors: NDArray[Any]) -> Rows:
    start = (row_count - rows.built_count) * rows.row_bytes
    added, stop = rows.added, start + vectors.nbytes
    if stop > len(added):
        added = aligned_empty((2 * stop,), np.uint8)
        added[:start] = rows.added[:start]
    added[start:stop] = np.ascontiguousarray(vectors).reshape(-1).view(np.uint8)
    return replace(rows, added=added)


def _with_codes(snapshot: Snapshot, rows: RowList) -> Snapshot:
    """Put new rows in the cells. One too wild for them ends their use until a compaction."""
    clusterer = Clusterer(snapshot.items.vectors, snapshot.projection)
    main = clusterer.append(snapshot.main, rows) if snapshot.main.cell_count else None
    if main is None:
        return replace(snapshot, main=make_layer(snapshot.main.width))
    fields = list(snapshot.fields)
    for number, field in enumerate(fields):
        if field.heavy_count:
            light = clusterer.append(
                field.light, rows[is_light(field.codes.values[rows], field.heavy_count)]
            )
            assert light is not None, "the main layer took these rows"
            fields[number] = replace(field, light=light)
    return replace(snapshot, main=main, fields=tuple(fields))


def _with_rows(
    snapshot: Snapshot, change: Change, ids: NDArray[np.int64], vectors: NDArray[Any]
) -> Snapshot:
    items, first = snapshot.items, snapshot.items.row_count
    new = slice(first, first + len(ids))
    items.ids[new] = ids
    if snapshot.keys is not None:
        snapshot.keys[new] = change.ids
    fields = []
    for field in snapshot.fields:
        field, codes = field.counting(change.colors.get(field.name) or [""] * len(ids))
        fields.append(replace(field, codes=field.codes.appended(codes)))
    stored = _with_vectors(items.vectors, first, vectors)
    if change.diversity_vectors is None:
        diversity = replace(stored, metric=items.diversity.metric)
    else:
        diversity = _with_vectors(items.diversity, first, change.diversity_vectors)
    snapshot = snapshot.with_columns(
        tuple(fields),
        snapshot.attributes.appended(change),
        items=replace(items, row_count=new.stop, vectors=stored, diversity=diversity),
        identity=snapshot.identity.with_rows(ids, first),
        live_count=snapshot.live_count + len(ids),
    )
    return _with_codes(snapshot, np.arange(first, new.stop, dtype=np.int32))


def applied(snapshot: Snapshot, change: Change) -> tuple[Snapshot, int]:
    """The next version, and how many items it wrote or deleted. One writer at a time."""
    if change.schema is not None:
        return with_field(snapshot, *change.schema), 1
    if change.is_update:
        return updated(snapshot, change)
    ids = snapshot.identity.integers(change.ids, "ids")
    rows = snapshot.identity.rows_of(ids)
    dying = np.unique(rows[snapshot.are_alive(rows)])
    added = 0 if change.vectors is None else len(ids)
    if not added and not len(dying):
        return snapshot, 0
    items, keys = _with_room(snapshot.items, snapshot.keys, added)
    following = snapshot.with_columns(
        tuple(field.without(dying) for field in snapshot.fields),
        snapshot.attributes.without(dying),
        items=replace(items, version=items.version + 1),
        keys=keys,
        live_count=snapshot.live_count - len(dying),
        pending_count=snapshot.pending_count + (added or len(dying)),
    )
    if change.vectors is not None:
        following = _with_rows(following, change, ids, change.vectors)
    following = following.readied()
    items.deaths[dying] = following.items.version
    return following, added or len(dying)
