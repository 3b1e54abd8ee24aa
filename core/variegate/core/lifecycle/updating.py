"""Updates of fields. They move no row, and searches under way go on with the old columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.filters import FIELD_KINDS
from variegate.core.items.changes import Change
from variegate.core.items.schema import KINDS
from variegate.core.items.vectors import vectors_at
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import RowList
from variegate.core.state.fields import Field, is_light
from variegate.core.state.snapshot import Snapshot


def as_upsert(snapshot: Snapshot, change: Change) -> Change:
    """An update of vectors replaces those items that exist, with all else as it is now."""
    rows, change = _of_live_items(snapshot, snapshot.identity.integers(change.ids, "ids"), change)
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


def _of_live_items(
    snapshot: Snapshot, ids: NDArray[np.int64], change: Change
) -> tuple[RowList, Change]:
    rows = snapshot.identity.rows_of(ids).astype(np.int32)
    places = np.flatnonzero(snapshot.are_alive(rows))
    return rows[places], change if len(places) == len(rows) else change.of_some(places)


def _union(many: RowList, few: RowList) -> RowList:
    """Of sorted rows. `np.union1d` would sort them all again, for milliseconds."""
    places = np.searchsorted(many, few)
    is_new = places == np.searchsorted(many, few, "right")
    return np.insert(many, places[is_new], few[is_new])


def _recolored(snapshot: Snapshot, field: Field, rows: RowList, labels: list[str]) -> Field:
    before = field.codes.values[rows]
    field, codes = field.without(rows).counting(labels)
    rows, codes = rows[codes != before], codes[codes != before]
    if not len(rows):
        return field
    built = snapshot.items.vectors.built_count
    moved = _union(field.moved, np.sort(rows[rows < built]))
    field = replace(field, codes=field.codes.changed(rows, codes), moved=moved)
    if field.heavy_count and snapshot.main.cell_count:
        field = _with_layers(snapshot, field, rows, codes)
    return field.tidied(built)


def _with_layers(snapshot: Snapshot, field: Field, rows: RowList, codes: RowList) -> Field:
    """Keep recoloured rows where a search looks for their colour. A spare entry does no harm."""
    rows, layer = rows[is_light(codes, field.heavy_count)], field.light
    is_in = np.isin(rows, layer.added_members) | (layer.homes.take(rows, mode="clip") >= 0) & (
        rows < len(layer.homes)
    )
    if is_in.all():
        return field
    light = Clusterer(snapshot.items.vectors, snapshot.projection).append(layer, rows[~is_in])
    assert light is not None, "the main layer took these rows"
    return replace(field, light=light)


def updated(snapshot: Snapshot, change: Change) -> tuple[Snapshot, int]:
    """The next version, and how many items it changed. One writer at a time."""
    rows, change = _of_live_items(snapshot, snapshot.identity.integers(change.ids, "ids"), change)
    if not len(rows):
        return snapshot, 0
    fields = tuple(
        _recolored(snapshot, field, rows, change.colors[field.name])
        if field.name in change.colors
        else field
        for field in snapshot.fields
    )
    following = snapshot.with_columns(
        fields,
        snapshot.attributes.changed(rows, change),
        is_recolored=snapshot.is_recolored or bool(change.colors),
    )
    return following.readied(dict.fromkeys(change.numbers, rows)), len(rows)
