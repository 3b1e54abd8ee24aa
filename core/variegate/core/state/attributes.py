"""The fields that are not colours. They need no calibration and have no part in the layout."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn
from variegate.core.items.changes import Change
from variegate.core.state.lists import Lists, Packed
from variegate.core.state.numbers import NumberField, Numbers
from variegate.core.state.payloads import PayloadField
from variegate.core.state.tags import TagField


@dataclass(frozen=True)
class AttributeColumns:
    """The same fields as plain columns: what is built from, and what is saved."""

    numbers: dict[str, Numbers] = field(default_factory=dict)
    tags: dict[str, TagColumn] = field(default_factory=dict)
    payloads: dict[str, Packed] = field(default_factory=dict)

    def at(self, rows: NDArray[Any]) -> "AttributeColumns":
        return AttributeColumns(
            {name: values[rows] for name, values in self.numbers.items()},
            {
                name: TagColumn(*Lists.of(Packed(tags.starts, tags.codes)).at(rows), tags.labels)
                for name, tags in self.tags.items()
            },
            {name: Lists.of(texts).at(rows) for name, texts in self.payloads.items()},
        )


@dataclass(frozen=True)
class Attributes:
    numbers: tuple[NumberField, ...] = ()
    tags: tuple[TagField, ...] = ()
    payloads: tuple[PayloadField, ...] = ()

    @classmethod
    def of(cls, columns: AttributeColumns) -> "Attributes":
        return cls(
            tuple(NumberField.of(*named) for named in columns.numbers.items()),
            tuple(TagField.of(*named) for named in columns.tags.items()),
            tuple(PayloadField(name, Lists.of(texts)) for name, texts in columns.payloads.items()),
        )

    def columns(self, rows: NDArray[Any] | slice = slice(None)) -> AttributeColumns:
        return AttributeColumns(
            {one.name: one.column.values[rows] for one in self.numbers},
            {one.name: one.column(rows) for one in self.tags},
            {one.name: one.lists.at(rows) for one in self.payloads},
        )

    def all(self) -> tuple[NumberField | TagField | PayloadField, ...]:
        return (*self.numbers, *self.tags, *self.payloads)

    def padded(self, count: int) -> "Attributes":
        """With more rows, which are yet to be written."""
        kinds: tuple[Any, ...] = self.numbers, self.tags, self.payloads
        return Attributes(*(tuple(one.padded(count) for one in kind) for kind in kinds))

    def replaced(self, rows: NDArray[Any], change: Change) -> "Attributes":
        """With a row for each item of an upsert. A field that it leaves out gets no value."""
        count = len(rows)
        return Attributes(
            tuple(one.changed(rows, change.numbers.get(one.name, np.nan)) for one in self.numbers),
            tuple(
                one.changed(rows, change.tags.get(one.name) or [[]] * count) for one in self.tags
            ),
            tuple(
                one.changed(rows, change.payloads.get(one.name) or [""] * count)
                for one in self.payloads
            ),
        )

    def changed(self, rows: NDArray[Any], change: Change) -> "Attributes":
        """With the fields that an update names changed, at a row for each of its items."""

        def each(fields: tuple[Any, ...], values: dict[str, Any]) -> tuple[Any, ...]:
            return tuple(
                one.changed(rows, values[one.name]) if one.name in values else one for one in fields
            )

        return Attributes(
            each(self.numbers, change.numbers),
            each(self.tags, change.tags),
            each(self.payloads, change.payloads),
        )

    def without(self, rows: NDArray[Any]) -> "Attributes":
        """Once these rows have died."""
        if not len(rows):
            return self
        return Attributes(
            self.numbers,
            tuple(one.without(rows) for one in self.tags),
            tuple(one.without(rows) for one in self.payloads),
        )
