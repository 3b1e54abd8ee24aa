"""Updates of fields. They move no row, and searches under way go on with the old columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import named_columns, number_column, payload_column, tag_column
from variegate.common.columns import color_column
from variegate.common.errors import InvalidArgumentError
from variegate.common.filters import FIELD_KINDS
from variegate.core.items.changes import Change
from variegate.core.items.columns import id_column, refuse_repeats
from variegate.core.items.schema import COLOR, KINDS, NUMBER, PAYLOAD, TAG
from variegate.core.items.vectors import DTYPES, checked_vectors, vectors_at
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import RowList
from variegate.core.state.fields import Field, is_light
from variegate.core.state.snapshot import Snapshot


def checked_fields(
    snapshot: Snapshot, given: dict[str, Any], count: int, of_what: str
) -> dict[str, Any]:
    """A write's `colors`, `numbers`, `tags` and `payloads`, as a `Change` holds them."""
    for argument in given.keys() - FIELD_KINDS.values():
        raise TypeError(f"got an unexpected keyword argument {argument!r}")

    def each(argument: str, kind: str, convert: Any) -> dict[str, Any]:
        columns = named_columns(argument, given.get(argument))
        for name in columns:
            snapshot.schema.place(argument, name, kind)
        return {name: convert(name, values, count, of_what) for name, values in columns.items()}

    return {
        "colors": each("colors", COLOR, lambda *column: color_column(*column).texts()),
        "numbers": each("numbers", NUMBER, number_column),
        "tags": each("tags", TAG, lambda *column: tag_column(*column).lists()),
        "payloads": each("payloads", PAYLOAD, payload_column),
    }


def prepare_update(snapshot: Snapshot, ids: Any, given: dict[str, Any], vectors: Any) -> Change:
    if vectors is not None:
        rows, metric = snapshot.items.vectors, snapshot.options.metric
        dtype = list(DTYPES)[rows.dtype]
        vectors = checked_vectors(vectors, "vectors", metric, dimension=rows.dimension, dtype=dtype)
    checked = id_column(ids, None if vectors is None else len(vectors))
    refuse_repeats(checked)
    fields = checked_fields(snapshot, given, len(checked), "ids")
    if vectors is None and not any(fields.values()):
        raise InvalidArgumentError(
            "an update needs a field in colors, numbers, tags or payloads, or vectors"
        )
    change = Change(checked, vectors, is_update=True, **fields)
    integers = snapshot.identity.integers_to_write(checked, snapshot.are_alive)
    if snapshot.keys is None or isinstance(checked, list):
        return change
    # A key that is deleted and written again may get another integer, so the log names keys.
    rows, change = _of_live_items(snapshot, integers, change)
    return replace(change, ids=snapshot.keys[rows].tolist())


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
