"""Many changes as few: of the updates, only each item's last value of each field matters."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.index import Index
from variegate.core.items.changes import Change

KINDS = ("colors", "numbers", "tags", "payloads")
_ROWS_PER_UPDATE = 1 << 16
"""JSON holds the GIL for as long as one change takes."""


def squashed(changes: Sequence[Change], index: Index) -> Iterator[Change]:
    """The upserts, deletes and changes of fields, and then the updates that outlast them.

    `index` has taken these changes, and perhaps later ones. Updates of items that it lacks are
    dropped, or those of endless unknown ids would pile up.
    """
    changes = [change for change in changes if not change.is_empty]
    yield from (change for change in changes if not change.is_update)
    # Adding or dropping a field voids its earlier updates.
    fresh = {change.schema[0]: at + 1 for at, change in enumerate(changes) if change.schema}
    for kind in KINDS:
        named = (
            name
            for at, change in enumerate(changes)
            for name in getattr(change, kind)
            if change.is_update and at >= fresh.get(name, 0)
        )
        for name in dict.fromkeys(named):
            later = (change for change in changes[fresh.get(name, 0) :] if not change.schema)
            relevant = [c for c in later if not c.is_update or name in getattr(c, kind)]
            ids, values = _last_values(relevant, kind, name)
            for start in range(0, len(ids), _ROWS_PER_UPDATE):
                rows = np.arange(start, min(start + _ROWS_PER_UPDATE, len(ids)))
                rows = rows[index.contains(_plain(ids[rows]))]
                columns: dict[str, Any] = {kind: {name: _plain(values[rows])}}
                if len(rows):
                    yield Change(_plain(ids[rows]), is_update=True, **columns)


def with_upserts_joined(changes: Iterable[Change]) -> Iterator[Change]:
    """Each run of like upserts as one: a small batch costs far more to apply than its rows do."""

    def likeness(change: Change) -> object:
        return change if change.vectors is None else [[*getattr(change, k)] for k in KINDS]

    for _, alike in groupby(changes, likeness):
        run = list(alike)
        yield run[0] if len(run) == 1 else _joined(run)


def _joined(upserts: Sequence[Change]) -> Change:
    def whole(parts: list[Any]) -> Any:
        if isinstance(parts[0], dict):
            return {name: whole([part[name] for part in parts]) for name in parts[0]}
        if isinstance(parts[0], list):
            return list(chain.from_iterable(parts))
        return None if parts[0] is None else np.concatenate(parts)

    names = ("ids", "vectors", "diversity_vectors", *KINDS)
    change = Change(**{name: whole([getattr(one, name) for one in upserts]) for name in names})
    last = _last_places(_array(change.ids))
    return change if len(last) == len(change.ids) else change.of_some(np.sort(last))


def _last_values(
    changes: Sequence[Change], kind: str, name: str
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of the items whose last change is an update."""
    ids = np.concatenate([_array(change.ids) for change in changes])
    values = np.concatenate([_array(getattr(c, kind)[name]) for c in changes if c.is_update])
    is_update = np.repeat([c.is_update for c in changes], [len(c.ids) for c in changes])
    last = _last_places(ids)
    last = last[is_update[last]]
    return ids[last], values[is_update.cumsum()[last] - 1]


def _last_places(ids: NDArray[Any]) -> NDArray[np.int64]:
    if ids.dtype == object:  # Sorting objects would hold the GIL far longer.
        places = dict(zip(ids.tolist(), range(len(ids)), strict=True))
        return np.fromiter(places.values(), np.int64, len(places))
    return len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]


def _array(values: Any) -> NDArray[Any]:
    return np.fromiter(values, object, len(values)) if isinstance(values, list) else values


def _plain(values: NDArray[Any]) -> Any:
    return values.tolist() if values.dtype == object else values
