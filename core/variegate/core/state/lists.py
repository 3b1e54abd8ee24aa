"""A list of values for each row: an item's tags or the bytes of its payload; or a cell's blocks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import SPAN_BITS, SPAN_LENGTH
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.structs import as_bytes
from variegate.core.state.column import Column

_LEAST_WASTE = 4096


class Packed(NamedTuple):
    """Lists end to end: number i is `values[starts[i] : starts[i + 1]]`."""

    starts: NDArray[np.int64]
    values: NDArray[Any]

    @classmethod
    def of(cls, lengths: NDArray[Any], values: NDArray[Any]) -> "Packed":
        return cls(np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]), values)

    def spans(self, first: int = 0) -> NDArray[np.int64]:
        spans: NDArray[np.int64] = (self.starts[:-1] + first) << SPAN_BITS | np.diff(self.starts)
        return spans


@kernel
def _gather(source: int, spans: NDArray[np.int64], size: int, target: int) -> None:
    for span in spans:
        length = (span & SPAN_LENGTH) * size
        old, new = as_bytes(source + (span >> SPAN_BITS) * size), as_bytes(target)
        for place in range(length):
            new[place] = old[place]
        target += length


@dataclass(frozen=True)
class Lists:
    """A changed list is written at the pool's end, so the pool only grows until it is packed."""

    spans: Column
    """Of each row: its start in the pool, shifted by `SPAN_BITS`, and its length."""
    pool: Column
    waste: int = 0
    """Values in the pool that no row has."""

    @classmethod
    def of(cls, packed: Packed) -> "Lists":
        return cls(Column(packed.spans()), Column(packed.values))

    def at(self, rows: NDArray[Any] | slice = slice(None)) -> Packed:
        spans, pool = np.array(self.spans.values[rows]), self.pool.values
        lengths = spans & SPAN_LENGTH
        values = np.empty(lengths.sum(), pool.dtype)
        _gather(pool.ctypes.data, spans, pool.itemsize, values.ctypes.data)
        return Packed.of(lengths, values)

    def lengths(self, rows: NDArray[Any]) -> NDArray[np.int64]:
        return np.asarray(self.spans.values[rows] & SPAN_LENGTH)

    def padded(self, count: int) -> "Lists":
        return Lists(self.spans.padded(count), self.pool, self.waste)

    def tidied(self) -> "Lists":
        return Lists.of(self.at()) if self.is_wasteful else self

    def changed(self, rows: NDArray[Any], lists: Packed) -> "Lists":
        waste = self.waste + int((self.spans.values[rows] & SPAN_LENGTH).sum())
        spans = self.spans.changed(rows, lists.spans(len(self.pool.values)))
        pool = self.pool.appended(lists.values) if len(lists.values) else self.pool
        return Lists(spans, pool, waste)

    def emptied(self, rows: NDArray[Any]) -> "Lists":
        return self.changed(rows, Packed(np.zeros(len(rows) + 1, np.int64), self.pool.values[:0]))

    @property
    def is_wasteful(self) -> bool:
        """Packing reads every row and value, so it waits until writes have paid for that."""
        used = len(self.pool.values) - self.waste
        return self.waste > used + len(self.spans.values) // 2 + _LEAST_WASTE

    @property
    def nbytes(self) -> int:
        return self.spans.values.nbytes + self.pool.values.nbytes
