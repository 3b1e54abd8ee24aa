"""One batch of writes. Once checked, it is what `Index.apply` takes and the log keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import one_value_each
from variegate.common.errors import InvalidArgumentError
from variegate.common.filters import given_filters


@dataclass(frozen=True, slots=True, eq=False)
class Change:
    """An upsert of the items `ids`, their update or their deletion; or a change of the fields.

    Some depend on what the index holds when their turn comes. Those travel so in a replicas' log,
    but are *resolved* to changes of listed items before a folder logs or an index applies them.
    """

    ids: NDArray[np.int64] | list[str]
    vectors: NDArray[Any] | None = None
    colors: dict[str, list[str]] = field(default_factory=dict)
    diversity_vectors: NDArray[np.float32] | None = None
    numbers: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    tags: dict[str, list[list[str]]] = field(default_factory=dict)
    payloads: dict[str, list[str]] = field(default_factory=dict)
    is_update: bool = False
    """Only the fields named here change, and only of items that exist."""
    filters: dict[str, Any] | None = None
    """In place of `ids`, for the items that pass. Each column then holds one value, for all."""
    schema: tuple[str, str | None] | None = None
    """In place of any items: a field's name, and its kind if it is added or None if dropped."""
    is_repeat: bool = False
    """Whether it is no error if that has been done. A log does not keep it."""

    @classmethod
    def where(cls, filters: Mapping[str, Any], **values: Any) -> "Change":
        """A caller's `update_where`; or, with no argument for `values`, a `delete_where`."""
        columns: dict[str, Any] = {kind: one_value_each(kind, own) for kind, own in values.items()}
        return replace(NO_CHANGE, filters=given_filters(filters), is_update=bool(values), **columns)

    @classmethod
    def of_field(cls, name: str, kind: str | None, is_repeat: bool = False) -> "Change":
        return replace(NO_CHANGE, schema=(name, kind), is_repeat=is_repeat)

    @classmethod
    def upsert(cls, ids: Any, vectors: Any, **columns: Any) -> "Change":
        if vectors is None:  # It would be a deletion.
            raise InvalidArgumentError("vectors must be a row of numbers per item, not None")
        return cls(ids, vectors, **columns)

    @classmethod
    def update(cls, ids: Any, **columns: Any) -> "Change":
        return cls(ids, is_update=True, **columns)

    @property
    def is_upsert(self) -> bool:
        return self.vectors is not None and not self.is_update

    @property
    def is_delete(self) -> bool:
        return self.vectors is None and not self.is_update and self.schema is None

    @property
    def is_empty(self) -> bool:
        return not len(self.ids) and self.filters is None and self.schema is None

    @property
    def needs_resolving(self) -> bool:
        moves = self.is_update and self.vectors is not None
        return moves or self.filters is not None or self.schema is not None

    def of_some(self, places: NDArray[Any]) -> "Change":
        """The same change, of the items at these places only."""
        listed = places.tolist()

        def some(values: Any) -> Any:
            if isinstance(values, list):
                return list(map(values.__getitem__, listed))
            return None if values is None else values[places]

        def each(columns: dict[str, Any]) -> dict[str, Any]:
            return {name: some(values) for name, values in columns.items()}

        return Change(
            some(self.ids),
            some(self.vectors),
            each(self.colors),
            some(self.diversity_vectors),
            each(self.numbers),
            each(self.tags),
            each(self.payloads),
            self.is_update,
        )


NO_CHANGE = Change(np.empty(0, np.int64))
