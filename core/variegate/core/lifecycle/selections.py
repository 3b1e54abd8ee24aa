"""Items chosen by filters: their count, their pages, and writes to them."""

import json
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import one_value_each
from variegate.common.errors import InvalidArgumentError
from variegate.common.filters import FIELD_KINDS, given_filters
from variegate.common.items import Items
from variegate.core.items.changes import NO_CHANGE, Change
from variegate.core.items.columns import id_column
from variegate.core.items.signature import checked_fields
from variegate.core.query.selection import passing
from variegate.core.state.reading import items_at

if TYPE_CHECKING:
    from variegate.core.query.prepared import Prepared

FIRST_RANK = -(2**63)
MAX_WRITE_BYTES = 256 << 20
"""Of the ids and values that one write by filter logs."""
_WIDEST_WINDOW = 2**15
"""Ids that a page looks at in one step, which holds the GIL for a millisecond or so."""


def _reusable(value: Any) -> Any:
    """Filters are read more than once, which would leave an iterator among them empty."""
    if isinstance(value, Mapping):
        return {name: _reusable(inner) for name, inner in value.items()}
    return list(value) if isinstance(value, Iterator | Set) else value


class Selection:
    """Checked filters, bound to one version of an index."""

    def __init__(
        self, prepare: Callable[[int, Mapping[str, Any]], "Prepared"], filters: Mapping[str, Any]
    ) -> None:
        self.filters = _reusable(given_filters(filters))
        tests = dict(self.filters)
        only = tests.pop("only_ids", None)  # These spare the pass over all rows.
        self._prepared = prepare(1, tests)
        self.snapshot = snapshot = self._prepared.snapshot
        self._only: NDArray[Any] | None = None
        if only is not None:
            self.filters["only_ids"] = ids = id_column(only, None, "only_ids")
            rows = snapshot.identity.rows_of(snapshot.identity.integers(ids, "only_ids"))
            self._only = np.unique(rows[rows >= 0])

    def count(self) -> int:
        return int(np.count_nonzero(passing(self._prepared, self._only)))

    def page(
        self, start: int, size: int, vectors: bool, most_bytes: float = np.inf
    ) -> tuple[Items, int | None]:
        """The first items whose ranks are `start` or more, and the next start if any may be left.

        Ranks outlast writes and compactions, as rows do not, so each page may be of a new version.
        """
        snapshot, width = self.snapshot, size
        found, ranks = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        following: int | None = start
        while following is not None and sum(map(len, found)) <= size:
            ids, own, following = snapshot.identity.ids_from(
                following, min(width + 1, _WIDEST_WINDOW)
            )
            rows: NDArray[Any] = snapshot.identity.rows_of(ids)
            passes = passing(self._prepared, np.maximum(rows, 0)) & (rows >= 0)
            if self._only is not None:
                passes &= np.isin(rows, self._only)
            found.append(rows[passes])
            ranks.append(own[passes])
            width *= 2
        rows = np.concatenate(found)
        size = max(int(np.searchsorted(self._sizes(rows[:size], vectors).cumsum(), most_bytes)), 1)
        if len(rows) > size:
            following = int(np.concatenate(ranks)[size])
        return items_at(snapshot, rows[:size], vectors), following

    def _sizes(self, rows: NDArray[Any], vectors: bool) -> NDArray[Any]:
        """About the bytes of each row's vectors and lists."""
        items, attributes = self.snapshot.items, self.snapshot.attributes
        diversity = items.diversity.dimension * items.has_diversity_vectors
        sizes = np.full(len(rows), 4 * (items.vectors.dimension + diversity) * vectors)
        for field in (*attributes.tags, *attributes.payloads):
            sizes += field.lists.lengths(rows) * field.lists.pool.values.itemsize
        return sizes

    def prepare_delete(self) -> Change:
        filters, snapshot = self.filters, self.snapshot
        if "only_ids" in filters:
            snapshot.identity.integers_to_write(filters["only_ids"], snapshot.are_alive)
        elif not any(len(filters.get(name, ())) for name in ("where", "where_not", "between")):
            raise InvalidArgumentError(
                "a write by filter needs a filter: give where, where_not, between or only_ids"
            )
        return replace(NO_CHANGE, filters=filters)

    def prepare_update(self, given: Mapping[str, Any]) -> Change:
        """`given` has the arguments `colors`, `numbers`, `tags` and `payloads`."""
        columns = {kind: one_value_each(kind, values) for kind, values in given.items()}
        fields = checked_fields(self.snapshot.schema, columns, 1, "write")
        if not any(fields.values()):
            raise InvalidArgumentError(
                "an update needs a field in colors, numbers, tags or payloads"
            )
        return replace(self.prepare_delete(), is_update=True, **fields)

    def resolved(self, change: Change) -> Change:
        """The same write, of the items that pass now."""
        snapshot, rows = self.snapshot, np.flatnonzero(passing(self._prepared, self._only))
        rows = rows if self._only is None else self._only[rows]
        ids = snapshot.items.ids[rows] if snapshot.keys is None else snapshot.keys[rows].tolist()
        given = {kind: getattr(change, kind) for kind in FIELD_KINDS.values()}
        values = [one for columns in given.values() for one in columns.values()]
        size = len(rows) * sum(
            len(json.dumps(one)) if isinstance(one, list) else 8 for one in values
        )
        size += len(json.dumps(ids)) if isinstance(ids, list) else ids.nbytes
        if size > MAX_WRITE_BYTES:
            raise InvalidArgumentError(
                f"{len(rows):,} items pass, whose ids and values take {size:,} bytes; "
                f"the limit for one write is {MAX_WRITE_BYTES:,}: narrow the filter"
            )
        columns: dict[str, Any] = {
            kind: {
                name: one * len(rows) if isinstance(one, list) else one.repeat(len(rows))
                for name, one in named.items()
            }
            for kind, named in given.items()
        }
        return Change(ids, is_update=change.is_update, **columns)


def scanned(select: Callable[[], Selection], size: int, vectors: bool) -> Iterator[Items]:
    start: int | None = FIRST_RANK
    while start is not None:
        items, start = select().page(start, size, vectors)
        if len(items):
            yield items
