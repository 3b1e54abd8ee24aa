"""Each number field's extremes in one layer, kept up with writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from variegate.core.sources.layout import Extremes, Layer
from variegate.core.sources.making.extremes import extremes_of
from variegate.core.sources.making.layers import RowList
from variegate.core.state.numbers import NumberField

_NO_ROWS = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Survey:
    layer: Layer | None = None
    extremes: tuple[Extremes, ...] = ()
    table: NDArray[np.int64] | None = None
    address: int = 0
    """Of `table`, which has the address of each of `extremes`."""

    def after(
        self, layer: Layer, fields: Sequence[NumberField], changed: Mapping[str, RowList]
    ) -> "Survey":
        """For the next version, in which these fields have `changed` at these rows."""
        if not (fields and layer.cell_count) or (layer is self.layer and not changed):
            return self
        extremes = []
        for number, field in enumerate(fields):
            values = field.column.values
            if self.layer is None or self.layer.members is not layer.members:
                extremes.append(extremes_of(layer, values))
            elif layer is self.layer and field.name not in changed:
                extremes.append(self.extremes[number])
            else:
                rows = changed.get(field.name, _NO_ROWS)
                extremes.append(extremes_of(layer, values, self.extremes[number], rows))
        table = np.array([one.address for one in extremes], np.int64)
        return Survey(layer, tuple(extremes), table, table.ctypes.data)
