"""Items chosen by filters: their count, their pages, and writes to them."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.filters import FIELD_KINDS, given_filters
from variegate.common.items import Items
from variegate.core.items.changes import Change
from variegate.core.items.columns import id_column
from variegate.core.query.selection import passing
from variegate.core.state.retrieval import items_at, size_at

if TYPE_CHECKING:
    from variegate.core.query.prepared import Prepared

FIRST_RANK = -(2**63)
MAX_WRITE_BYTES = 256 << 20
"""Of the ids and values that one write by filter logs."""
_WIDEST_WINDOW = 2**15
"""Ids that a page looks at in one step, which holds the GIL for a millisecond or so."""


class Selection:
    """Checked filters, bound to one version of an index."""

    def __init__(
        self, prepare: Callable[[int, Mapping[str, Any]], "Prepared"], filters: Mapping[str, Any]
    ) -> None:
        self.filters = given_filters(filters)
        tests = dict(self.filters)
        only = tests.pop("only_ids", None)  # These spare the pass over all rows.
        self._prepared = prepare(1, tests)
        self.snapshot = snapshot = self._prepared.snapshot
        self._only: NDArray[Any] | None = None
        if only is not None:
            ids = id_column(only, None, "only_ids")
            rows = snapshot.identity.rows_of(snapshot.identity.integers(ids, "only_ids"))
            self._only = np.unique(rows[rows >= 0])

    def count(self) -> int:
        return int(np.count_nonzero(passing(self._prepared, self._only)))

    def page(
        self, start: int, size: int, vectors: bool, most_bytes: int | None = None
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
        size = min(size, len(rows))
        while (
            size > 1 and most_bytes and self._size_of(rows[:size], vectors, most_bytes) > most_bytes
        ):
            size //= 2
        if len(rows) > size:
            following = int(np.concatenate(ranks)[size])
        return items_at(snapshot, rows[:size], vectors), following

    def _size_of(self, rows: NDArray[Any], vectors: bool, most: int) -> int:
        own = self.snapshot.signature
        size = 4 * (own.dimension + own.diversity_dimension) * len(rows) if vectors else 0
        return size + size_at(self.snapshot, own.schema.kinds, rows, most)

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
