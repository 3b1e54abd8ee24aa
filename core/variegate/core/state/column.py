"""A value for each row, in versions that never change under a search."""

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_SPARES, _MOST_STALE_BATCHES = 3, 32


@dataclass(eq=False)
class _Spare:
    """The memory of an earlier version, and what it has missed since."""

    buffer: NDArray[Any]
    lease: "weakref.ref[NDArray[Any]]"
    count: int
    stale: list[NDArray[Any]] = field(default_factory=list)

    def is_worth_keeping(self) -> bool:
        few_rows = sum(map(len, self.stale)) <= self.count // 4
        return few_rows and len(self.stale) <= _MOST_STALE_BATCHES


class Column:
    """One version. Only the newest may be written to, by one writer at a time.

    A change goes to other memory. To spare it a copy of every row, that is the memory of an
    earlier version that nothing reads any more, brought up to date. Every view of a version keeps
    its *lease* alive, so a dead lease proves that there is no reader.
    """

    __slots__ = ("_buffer", "_lease", "_spares", "values")

    def __init__(self, values: NDArray[Any]) -> None:
        """`values` is never written to."""
        self.values = self._lease = values
        self._buffer: NDArray[Any] | None = None
        self._spares: list[_Spare] = []

    @classmethod
    def _over(
        cls, buffer: NDArray[Any], count: int, spares: list[_Spare], lease: Any = None
    ) -> "Column":
        # Through a memoryview, or NumPy would make views of the lease refer to the buffer itself.
        column = cls(np.frombuffer(buffer.data, buffer.dtype) if lease is None else lease)
        column.values, column._buffer, column._spares = column._lease[:count], buffer, spares
        return column

    def _copy(self, capacity: int) -> NDArray[Any]:
        buffer = np.empty(capacity, self.values.dtype)
        buffer[: len(self.values)] = self.values
        return buffer

    def appended(self, values: NDArray[Any]) -> "Column":
        """With more rows. Earlier versions share the memory, and never read that far."""
        spares, self._spares = self._spares, []
        first, stop = len(self.values), len(self.values) + len(values)
        if self._buffer is not None and stop <= len(self._buffer):
            column = self._over(self._buffer, stop, spares, self._lease)
        else:
            column = self._over(self._copy(stop + stop // 4 + 64), stop, [])
        column.values[first:] = values
        return column

    def padded(self, count: int) -> "Column":
        return self.appended(np.zeros(count, self.values.dtype)) if count else self

    def changed(self, rows: NDArray[Any], values: Any) -> "Column":
        spares, self._spares = self._spares, []
        count = len(self.values)
        free = next((spare for spare in reversed(spares) if spare.lease() is None), None)
        if free is None:
            buffer = self._copy(len(self._lease))
        else:
            spares.remove(free)
            buffer, stale = free.buffer, np.concatenate(free.stale)
            buffer[stale] = self.values[stale]
            buffer[free.count : count] = self.values[free.count :]
        buffer[rows] = values
        if self._buffer is not None:
            spares.append(_Spare(self._buffer, weakref.ref(self._lease), count))
        for spare in spares:
            spare.stale.append(rows)
        kept = [spare for spare in spares if spare.is_worth_keeping()]
        return self._over(buffer, count, kept[-_MOST_SPARES:])
