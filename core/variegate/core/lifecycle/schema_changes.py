"""Add a field, in which no item has a value, or drop one."""

from dataclasses import replace
from typing import Any

import numpy as np

from variegate.common.attributes import TagColumn
from variegate.common.columns import ColorColumn
from variegate.common.errors import InvalidArgumentError
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.fields import Field
from variegate.core.state.lists import Packed
from variegate.core.state.snapshot import Snapshot


def check_method(snapshot: Snapshot, name: str, kind: str | None) -> None:
    colors = snapshot.field_names
    is_first = colors[:1] == (name,) or (kind == "color" and not colors)
    if is_first and snapshot.options.method == "provable":
        raise InvalidArgumentError("a provable graph is built for its first colour field: rebuild")


def with_field(snapshot: Snapshot, name: str, kind: str | None) -> Snapshot:
    """Any field of that name is dropped first, so that a log may be replayed over its result."""

    def others(fields: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(field for field in fields if field.name != name)

    old, new = snapshot.attributes, _blank_attributes(snapshot, name, kind)
    attributes = Attributes(
        others(old.numbers) + new.numbers,
        others(old.tags) + new.tags,
        others(old.payloads) + new.payloads,
    )
    kept = [number for number, own in enumerate(snapshot.field_names) if own != name]
    added = (_blank_colors(snapshot, name),) if kind == "color" else ()
    optional = [own for own in snapshot.options.optional_colors if own != name]
    return replace(
        snapshot,
        fields=others(snapshot.fields) + added,
        attributes=attributes,
        options=replace(snapshot.options, optional_colors=optional + [name] * len(added)),
        calibration=snapshot.calibration.of_fields([*kept, *[None] * len(added)]),
        item_graph=snapshot.item_graph and snapshot.item_graph.without_field(name),
        recolored={own: count for own, count in snapshot.recolored.items() if own != name},
        schema_version=snapshot.schema_version + 1,
    ).readied()


def _blank_colors(snapshot: Snapshot, name: str) -> Field:
    field = Field.of(name, ColorColumn(np.zeros(snapshot.items.row_count, np.int32), [""]))
    return replace(field, counts=np.array([snapshot.live_count]))


def _blank_attributes(snapshot: Snapshot, name: str, kind: str | None) -> Attributes:
    count, columns = snapshot.items.row_count, AttributeColumns()
    starts = np.zeros(count + 1, np.int64)
    if kind == "number":
        columns.numbers[name] = np.full(count, np.nan)
    elif kind == "tags":
        columns.tags[name] = TagColumn(starts, np.empty(0, np.int32), [""])
    elif kind == "payload":
        columns.payloads[name] = Packed(starts, np.empty(0, np.uint8))
    return Attributes.of(columns)
