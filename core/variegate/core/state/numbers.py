"""A number field: a float64 for each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.state.column import Column

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class NumberField:
    name: str
    column: Column
    """NaN is no value."""

    @classmethod
    def of(cls, name: str, values: Numbers) -> "NumberField":
        return cls(name, Column(values))

    def at(self, rows: NDArray[Any]) -> Numbers:
        return self.column.values.take(rows)

    def padded(self, count: int) -> "NumberField":
        return NumberField(self.name, self.column.padded(count))

    def changed(self, rows: NDArray[Any], values: Numbers | float) -> "NumberField":
        return NumberField(self.name, self.column.changed(rows, values))

    @property
    def nbytes(self) -> int:
        return self.column.values.nbytes
