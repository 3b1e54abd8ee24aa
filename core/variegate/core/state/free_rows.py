"""The rows that new items may take.

A scan tests 16 neighbouring rows at once, so an item is put beside the others of its cell. Were it
put just anywhere, a filtered search would slow down as the items were replaced.
"""

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.blocks import FULL_MASK
from variegate.core.compiled.jit import inline, kernel
from variegate.core.compiled.lanes import LANES, bit_count, lowest_bit
from variegate.core.graph.clustering import RowList
from variegate.core.items.arrays import with_room
from variegate.core.state.lists import Packed

_SPARE_SHARE = 16
"""Until one row in so many is free, a cell with no room gets a new block, not another cell's."""
_BLOCKS_TRIED = 32


@inline
def _fullest_own(masks: NDArray[np.int64], own: NDArray[np.int64]) -> int:
    """Of a cell's blocks that have room, that in which it has the most rows; or -1."""
    best, most = -1, 0
    for block in own:
        number, count = (block >> LANES) // LANES, bit_count(block & FULL_MASK)
        if masks[number] and count > most:
            best, most = number, count
    return best


@inline
def _emptiest(masks: NDArray[np.int64], block_count: int, cursor: int) -> tuple[int, int]:
    """Of the next few blocks, and where to look next. Some block must have room."""
    best, most, tried = -1, 0, 0
    while tried < _BLOCKS_TRIED or best < 0:
        cursor, tried = (cursor + 1) % block_count, tried + 1
        if bit_count(masks[cursor]) > most:
            best, most = cursor, bit_count(masks[cursor])
    return best, cursor


@kernel
def _take(
    masks: NDArray[np.int64],
    counts: tuple[int, int, int],
    spare: int,
    starts: NDArray[np.int64],
    blocks: NDArray[np.int64],
    wanted: NDArray[np.int64],
    rows: NDArray[np.int32],
) -> tuple[int, int, int]:
    (free_count, block_count, cursor), done = counts, 0
    for cell in range(len(wanted)):
        number = -1
        for _ in range(wanted[cell]):
            if number < 0 or not masks[number]:
                number = _fullest_own(masks, blocks[starts[cell] : starts[cell + 1]])
            if number < 0 and free_count > spare:
                number, cursor = _emptiest(masks, block_count, cursor)
            elif number < 0:
                number, block_count, free_count = block_count, block_count + 1, free_count + LANES
                masks[number] = FULL_MASK
            rows[done] = number * LANES + lowest_bit(masks[number])
            masks[number] &= masks[number] - 1
            done, free_count = done + 1, free_count - 1
    return free_count, block_count, cursor


class FreeRows:
    def __init__(self, row_count: int) -> None:
        """For an index all of whose rows are in use."""
        block_count = -(-row_count // LANES)
        self._masks = np.zeros(block_count, np.int64)
        self._counts = 0, block_count, 0
        """How many rows are free, how many blocks there are, and the last that was looked at."""
        self.add(np.arange(row_count, block_count * LANES, dtype=np.int32))

    def add(self, rows: RowList) -> None:
        np.bitwise_or.at(self._masks, rows // LANES, np.int64(1) << rows % LANES)
        self._counts = self._counts[0] + len(rows), *self._counts[1:]

    def take(self, wanted: NDArray[np.int64], blocks: Packed) -> RowList:
        """So many for each of some cells, which have these blocks."""
        rows, block_count = np.empty(wanted.sum(), np.int32), self._counts[1]
        self._masks = with_room(self._masks, block_count + len(rows))
        spare = block_count * LANES // _SPARE_SHARE
        self._counts = _take(self._masks, self._counts, spare, *blocks, wanted, rows)
        return rows
