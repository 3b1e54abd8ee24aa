"""Which live rows each cell has, and how they lie around its centroid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.blocks import FULL_MASK, rows_in
from variegate.core.compiled.lanes import LANES
from variegate.core.graph.clustering import RETIRED, Centroids, RowList
from variegate.core.state.lists import Lists, Packed

_BLOCK_BITS = 32


@dataclass(frozen=True, eq=False)
class Cells:
    centroids: Centroids
    members: Lists
    """As blocks."""
    sizes: NDArray[np.int64]
    churn: NDArray[np.int64]
    """How many rows have come or gone since each centroid was fitted."""

    @classmethod
    def of(cls, centroids: Centroids, rows: RowList, homes: RowList) -> "Cells":
        nothing = np.zeros(0, np.int64)
        empty = cls(centroids, Lists.of(Packed(np.zeros(1, np.int64), nothing)), nothing, nothing)
        cells = empty.with_centroids(centroids).toggled(rows, homes, 1)
        regions = np.where(cells.sizes > 0, centroids.regions, RETIRED).astype(np.int32)
        return replace(
            cells, centroids=replace(centroids, regions=regions), churn=np.zeros_like(cells.sizes)
        )

    def with_centroids(self, centroids: Centroids) -> "Cells":
        """Any new cells are empty."""
        more = len(centroids.codes) - len(self.sizes)
        sizes, churn = np.pad(self.sizes, (0, more)), np.pad(self.churn, (0, more))
        return Cells(centroids, self.members.padded(more), sizes, churn)

    def toggled(self, rows: RowList, homes: RowList, change: Any) -> "Cells":
        """With each row put in its cell where `change` is 1, and taken out of it where it is -1."""
        if not len(rows):
            return self
        counts = np.bincount(homes, minlength=len(self.sizes))
        touched, sizes = np.flatnonzero(counts), self.sizes.copy()
        np.add.at(sizes, homes, change)
        starts, blocks = self.members.at(touched)
        old = np.repeat(touched, np.diff(starts)) << _BLOCK_BITS | blocks >> LANES
        keys = np.concatenate([old, homes.astype(np.int64) << _BLOCK_BITS | rows & -LANES])
        order = np.argsort(keys, kind="stable")
        masks = np.concatenate([blocks & FULL_MASK, 1 << rows % LANES], dtype=np.int32)[order]
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        masks = np.bitwise_xor.reduceat(masks, firsts)
        keys, masks = keys[firsts[masks != 0]], masks[masks != 0]
        starts = np.searchsorted(keys, np.append(touched, touched[-1] + 1) << _BLOCK_BITS)
        blocks = (keys & (1 << _BLOCK_BITS) - 1) << LANES | masks
        members = self.members.changed(touched, Packed(starts, blocks)).tidied()
        return Cells(self.centroids, members, sizes, self.churn + counts)

    def rows(self, cells: NDArray[Any] | slice = slice(None)) -> RowList:
        """Cell by cell."""
        return rows_in(self.members.at(cells).values)

    def unfit(self, size: float, is_wide: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Those that writes have made too large, small or wide, or have mostly replaced."""
        is_odd = (self.sizes > 2 * size) | (self.sizes < size / 4) | is_wide
        # Copies cannot be split, so even a large cell waits for some writes before another try.
        is_due = self.churn > np.where(is_odd, self.sizes // 8, self.sizes)
        return np.flatnonzero(is_due & (self.centroids.regions != RETIRED))
