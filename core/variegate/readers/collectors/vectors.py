"""Checks vectors batch by batch, and collects them in a type that the engine reads in place."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import RowError
from variegate.common.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.items.columns import other_length
from variegate.readers.collectors.spool import Spool
from variegate.readers.tables.errors import (
    CellError,
    check_expansion,
    dimension_problem,
)
from variegate.readers.tables.table import PlacedBatch, Table

Kept = NDArray[np.intp] | slice
"""The rows of a batch that belong to this shard."""
ALL = slice(None)
_READ_IN_PLACE = (np.uint8, np.int8, np.float16, np.float32, np.float64)
"""The engine converts these a part at a time, so they need no scratch file."""


def _engine_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype in (np.uint8, np.int8) else np.dtype(np.float32)


class VectorCollector:
    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        scratch: Path | None = None,
        *,
        keeps_all: bool = True,
        refuse_zeros: bool = False,
    ) -> None:
        self._table, self._columns = table, columns
        self._keeps_all, self._refuse_zeros = keeps_all, refuse_zeros
        self._spool = Spool(scratch)
        self._first: NDArray[Any] | None = None
        self._mapped: NDArray[Any] | None = None

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading(self._columns):
            vectors = placed.batch.vectors(self._columns)
            if self._first is None:
                self._first = vectors[0].copy()
                self._mapped = self._usable_map()
            self._check_form(vectors, self._first)
            self._check_values(vectors)
        size = (placed.start + len(vectors)) * 4 * vectors.shape[1]
        check_expansion(self._table.path, self._table.byte_count, size)
        if self._mapped is None and (len(vectors[kept]) or not placed.start):
            self._spool.append(vectors[kept].astype(_engine_type(self._first.dtype), copy=False))

    def take(self) -> NDArray[Any]:
        if self._first is None:
            return self._table.no_vectors(self._columns[0])
        return self._spool.array() if self._mapped is None else self._mapped

    def close(self) -> None:
        self._spool.close()

    def _usable_map(self) -> NDArray[Any] | None:
        if not self._keeps_all or len(self._columns) > 1:
            return None
        array = self._table.mapped(self._columns[0])
        if array is None or array.dtype not in _READ_IN_PLACE:
            return None
        return array if array.flags.c_contiguous and array.flags.aligned else None

    @staticmethod
    def _check_form(vectors: NDArray[Any], first: NDArray[Any]) -> None:
        if problem := dimension_problem(vectors.shape[1]):
            raise RowError("vectors", 0, problem)
        if vectors.shape[1] != len(first):
            raise RowError("vectors", 0, other_length(vectors.shape[1], len(first)))
        if not np.can_cast(_engine_type(vectors.dtype), _engine_type(first.dtype)):
            raise RowError("vectors", 0, f"holds {vectors.dtype}, but earlier rows {first.dtype}")

    def _check_values(self, vectors: NDArray[Any]) -> None:
        """Here the row is known, and float32 has not yet turned a number to 0 or infinity."""
        if vectors.dtype.itemsize == 1 and not self._refuse_zeros:
            return
        with np.errstate(all="ignore"):
            high, low = vectors.max(axis=1).astype(float), vectors.min(axis=1).astype(float)
            largest = np.maximum(high, -low)
            good = (largest >= MIN_MAGNITUDE) & (largest <= MAX_MAGNITUDE)
            if not self._refuse_zeros:
                good |= largest == 0
            if good.all():
                return
            row = int(good.argmin())
            place = int(np.abs(vectors[row].astype(float)).argmax())
            value = float(vectors[row, place])
        if value == 0:
            raise RowError("vectors", row, "the vector is all zeros, which has no cosine")
        if not np.isfinite(value):
            problem = f"the vector holds {'NaN' if np.isnan(value) else 'infinity'}"
        else:
            problem = (
                f"the vector's largest number, {value:g}, must have a magnitude"
                f" from {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
            )
        raise CellError(row, place, problem)
