"""A number field: a float64 for each row, and what a boost needs to know of them all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.limits import MAX_WEIGHT
from variegate.core.state.column import Column

Numbers = NDArray[np.float64]

_SAMPLE = 1024


def _count_wild(values: Numbers) -> int:
    return int(np.count_nonzero(np.abs(values) > MAX_WEIGHT))


def _as_boosted(values: Numbers) -> Numbers:
    """Less the wild ones, and with 0 for no value."""
    return np.nan_to_num(values[~(np.abs(values) > MAX_WEIGHT)])


@dataclass(frozen=True)
class NumberField:
    name: str
    column: Column
    """NaN is no value."""
    wild_count: int
    """Live values that are infinite, or beyond `MAX_WEIGHT`. While there is one, no boost."""
    least: float
    greatest: float
    """No other live value lies outside these two, with no value counted as 0."""
    typical: float
    """A median, from which scores can be measured in float32 though the numbers be timestamps."""
    writes: int = 0
    """Since those three were exact."""

    @classmethod
    def of(cls, name: str, values: Numbers) -> "NumberField":
        return cls(name, Column(values), _count_wild(values), 0.0, 0.0, 0.0)._surveyed()

    def _surveyed(self) -> "NumberField":
        values = _as_boosted(self.column.values)
        if not len(values):
            values = np.zeros(1)
        typical = float(np.median(values[:: len(values) // _SAMPLE + 1]))
        least, greatest = float(values.min()), float(values.max())
        return replace(self, least=least, greatest=greatest, typical=typical, writes=0)

    def _with(self, column: Column, values: Numbers) -> "NumberField":
        boosted = _as_boosted(values)
        field = NumberField(
            self.name,
            column,
            self.wild_count + len(values) - len(boosted),
            float(boosted.min(initial=self.least)),
            float(boosted.max(initial=self.greatest)),
            self.typical,
            self.writes + len(values),
        )
        return field._surveyed() if field.writes > len(column.values) // 2 else field

    def at(self, rows: NDArray[Any]) -> Numbers:
        return self.column.values.take(rows)

    def appended(self, values: Numbers | None, count: int) -> "NumberField":
        values = np.full(count, np.nan) if values is None else values
        return self._with(self.column.appended(values), values)

    def changed(self, rows: NDArray[Any], values: Numbers) -> "NumberField":
        return self.without(rows)._with(self.column.changed(rows, values), values)

    def without(self, rows: NDArray[Any]) -> "NumberField":
        if not self.wild_count:
            return self
        return replace(self, wild_count=self.wild_count - _count_wild(self.at(rows)))

    @property
    def nbytes(self) -> int:
        return self.column.values.nbytes
