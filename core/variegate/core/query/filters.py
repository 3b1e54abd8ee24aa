"""Turn `where` and `where_not` into tables, and choose by cost between cells and a scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.lanes import LANES
from variegate.core.query.request import Request, Test
from variegate.core.state.snapshot import Snapshot

# Costs are in bytes read, as both ways wait on memory; these are the fixed parts.
_ROW_COST = 96
_CHECK_COST = 24
_CELLS_MUST_WIN_BY = 1.25


@dataclass(frozen=True)
class Selection:
    """The items that pass."""

    allowed: dict[int, NDArray[np.bool_]]
    """For each filtered field, whether each colour passes."""
    narrowest: int
    """The field that the fewest items pass."""
    codes: NDArray[np.int64]
    """The colours of that field that pass."""
    upper_count: int
    share: float
    """Of all items, were the fields independent."""

    @classmethod
    def of(cls, snapshot: Snapshot, tests: tuple[Test, ...]) -> "Selection":
        allowed: dict[int, NDArray[np.bool_]] = {}
        for test in tests:
            field = snapshot.fields[test.field]
            table = np.full(len(field.labels), not test.wanted)
            table[field.codes_of(test.labels)] = test.wanted
            allowed[test.field] = table & allowed[test.field] if test.field in allowed else table
        codes = {number: np.flatnonzero(table) for number, table in allowed.items()}
        counts = {
            number: int(snapshot.fields[number].counts[codes[number]].sum()) for number in codes
        }
        narrowest, share = min(counts, key=counts.__getitem__), 1.0
        for count in counts.values():
            share *= count / max(snapshot.live_count, 1)
        return cls(allowed, narrowest, codes[narrowest], counts[narrowest], share)

    def plan_fields(
        self, snapshot: Snapshot, request: Request, k: int, must_scan: bool
    ) -> dict[str, Any]:
        """The parts of a `Plan` that find these items."""
        starts = np.cumsum([0, *map(len, self.allowed.values())]).tolist()
        fields: dict[str, Any] = {
            "filters": np.array(list(zip(self.allowed, starts, strict=False)), np.int64),
            "filter_count": len(self.allowed),
            "allowed": np.concatenate(list(self.allowed.values())).view(np.uint8),
        }
        field = snapshot.fields[self.narrowest]
        is_narrow = self.upper_count <= snapshot.live_count // 2
        if not must_scan and not self._scan_is_cheaper(snapshot, request, k):
            if is_narrow and not len(field.moved):
                open_cells = np.zeros(snapshot.main.cell_count, np.uint8)
                open_cells[field.directory.cells_of(self.codes)] = 1
                fields |= {"open_cells": open_cells, "has_open_cells": 1}
            return fields
        fields["scan_rows"] = 1
        if is_narrow:
            rows = field.rows_of(self.codes, self.allowed[self.narrowest])
            fields |= {"listed_rows": rows, "listed_count": len(rows)}
            # Every listed row passes that field already: put it last, and stop short of it.
            order = np.argsort(fields["filters"][:, 0] == self.narrowest, kind="stable")
            fields |= {"filters": fields["filters"][order], "filter_count": len(order) - 1}
        return fields

    def _scan_is_cheaper(self, snapshot: Snapshot, request: Request, k: int) -> bool:
        main, row_cost = snapshot.main, snapshot.items.vectors.row_bytes + _ROW_COST
        scan = self.share * snapshot.live_count * row_cost + self.upper_count * _CHECK_COST
        fixed = len(main.centroids) + 2 * k * row_cost
        if scan <= fixed:
            return True
        caps, separated = (
            [cap for cap in request.caps if cap[1] < k],
            request.separation is not None,
        )
        lanes = snapshot.calibration.expected_lanes(k / self.share, caps, separated)
        lanes = min(lanes, len(main.members))
        cells = fixed + lanes * (block_size(main.width, main.bits) / LANES + _CHECK_COST)
        return scan <= _CELLS_MUST_WIN_BY * cells
