"""Items a batch at a time, for writes. The whole source is checked first, and only ids are held."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from variegate.common.filters import FIELD_KINDS
from variegate.core.compiled.workers import Progress, no_progress
from variegate.readers.collectors.vectors import Kept
from variegate.readers.items import Reader
from variegate.readers.request import Request
from variegate.readers.tables.table import PlacedBatch, Table, placed_batches

UNSTATED = object()
"""In an update, the value of a field whose key a record lacks."""


@contextmanager
def open_stream(request: Request, progress: Progress = no_progress) -> Iterator["Stream"]:
    with ExitStack() as stack:
        yield Stream(request, progress, stack)


class Stream(Reader):
    """The first pass also settles what takes a whole column to judge, such as its decimal mark."""

    def __init__(self, request: Request, progress: Progress, stack: ExitStack) -> None:
        super().__init__(request, progress, stack)
        self.checked = self.run()

    def held(self, kept: Kept) -> Kept:
        return np.empty(0, np.intp)

    def writes(self, size: int) -> Iterator[dict[str, Any]]:
        """The keyword arguments of `upsert` or `update`, but for the ids, for each `size` rows."""
        places: dict[Any, tuple[Table, list[int]]] = {
            (kind, name): (self.fields_at[name][0], [self.fields_at[name][1]])
            for kind in FIELD_KINDS.values()
            for name in getattr(self.request, kind)
        }
        if self.columns:
            places["vectors"] = self.source, self.columns
        if self.diversity_at:
            places["diversity_vectors"] = self.diversity_at
        streams = []
        for table in dict.fromkeys(table for table, _ in places.values()):
            own = {key: columns for key, (one, columns) in places.items() if one is table}
            streams.append((list(own), self._rows(table, own)))
        for _ in range(0, self.checked.source_count, size):
            write: dict[str, Any] = {}
            for keys, rows in streams:
                for key, values in zip(keys, zip(*islice(rows, size), strict=True), strict=True):
                    if isinstance(key, str):
                        write[key] = np.stack(values)
                    else:
                        write.setdefault(key[0], {})[key[1]] = list(values)
            yield write

    def _rows(self, table: Table, places: dict[Any, list[int]]) -> Iterator[tuple[Any, ...]]:
        used = dict.fromkeys(column for columns in places.values() for column in columns)
        for placed in placed_batches(table, list(used)):
            yield from zip(*(self._values(placed, *place) for place in places.items()), strict=True)

    def _values(self, placed: PlacedBatch, key: Any, columns: list[int]) -> Any:
        if isinstance(key, str):
            with placed.reading(columns):
                return placed.batch.vectors(columns)
        kind, name = key
        self.collectors[name].add(placed)
        column: Any = self.collectors[name].take()
        values = list(
            column.texts() if kind == "colors" else column.lists() if kind == "tags" else column
        )
        for row in placed.batch.unstated(columns[0]) if self.request.is_update else ():
            values[row] = UNSTATED
        return values
