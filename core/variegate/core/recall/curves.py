"""What calibration measured: for each kind of search, the effort that gives each recall."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

RULE_VERSION = 1
"""Of `query/termination.py` and of this table. Curves of another are measured again on load."""

K_LEVELS = (1, 10, 30, 100, 1000)
MISS_LEVELS = tuple(0.4 / 2**step for step in range(8))
SLACK, NEAR_SLACK, DETOUR, MARGIN, LOG_WORK, COLUMNS = range(6)
"""As in `Effort`."""

SHARE_STEP = 1 / 8
LOOSE_CAP = 10
WALK, CELLS, BOOSTED_CELLS, SEPARATED_WALK, SEPARATED_CELLS, FIELDS = 0, 1, 4, 5, 6, 7
"""The curves. After `CELLS` come two under filters, each `SHARE_STEP` times as wide as the last."""
PER_FIELD = 3
"""A colour field's curves: the walk at k' = 1 and at `LOOSE_CAP`, then the cells at k' = 1."""

Curves = NDArray[np.float32]
"""By curve, k, miss and column."""


def curves_shape(field_count: int) -> tuple[int, int, int, int]:
    return FIELDS + PER_FIELD * field_count, len(K_LEVELS), len(MISS_LEVELS), COLUMNS


@dataclass(frozen=True)
class Calibration:
    curves: Curves
    graph_recalls: dict[str, float] = field(default_factory=dict)
    """Of the paper's search with its default list: by field number, and `""` with no rule."""
    neighbor_distances: list[tuple[int, float, float]] = field(default_factory=list)
    readings: list[float] = field(default_factory=list)
    """Of `calibration/gauge.py`, at the time."""

    @classmethod
    def of(cls, field_count: int) -> "Calibration":
        """For an index with no graph."""
        return cls(np.zeros(curves_shape(field_count), np.float32))

    def of_fields(self, numbers: Sequence[int | None]) -> "Calibration":
        """For these of its colour fields. None is a new one, taken for a plain search for now."""
        kept, recalls = list(range(FIELDS)), {}
        for new, old in ((None, None), *enumerate(numbers)):
            key, before = ("", "") if new is None else (str(new), str(old))
            if before in self.graph_recalls:
                recalls[key] = self.graph_recalls[before]
        for old in numbers:
            first = FIELDS + PER_FIELD * (old or 0)
            kept += (WALK, WALK, CELLS) if old is None else range(first, first + PER_FIELD)
        return Calibration(self.curves[kept], recalls, self.neighbor_distances)
