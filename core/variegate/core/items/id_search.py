"""Find many ids' rows at once.

Each step of a binary search waits on memory, so the searches take their steps side by side.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import kernel, routine
from variegate.core.compiled.structs import Ints, Longs, Struct, as_longs, opener


@dataclass
class IdDirectory(Struct):
    """The arrays of an `Identity`."""

    listed_ids: Longs
    listed_rows: Ints
    listed_count: int
    added_ids: Longs
    added_rows: Ints
    added_count: int


_open_directory = opener(IdDirectory)


@routine
def locate(directory: IdDirectory, ids: Longs, count: int, rows: Longs) -> None:
    """`rows` gets each id's row, or -1."""
    for place in range(count):
        rows[place] = 0
    listed, span = directory.listed_ids, directory.listed_count
    while span > 1:
        half = span >> 1
        for place in range(count):
            rows[place] += half * (listed[rows[place] + half] <= ids[place])
        span -= half
    for place in range(count):
        is_listed = span > 0 and listed[rows[place]] == ids[place]
        rows[place] = directory.listed_rows[rows[place]] if is_listed else -1
        low, high = 0, directory.added_count
        while low < high:
            middle = (low + high) >> 1
            if directory.added_ids[middle] < ids[place]:
                low = middle + 1
            else:
                high = middle
        if low < directory.added_count and directory.added_ids[low] == ids[place]:
            rows[place] = directory.added_rows[low]


@kernel
def find_rows(address: int, ids: NDArray[np.int64], rows: NDArray[np.int64]) -> None:
    locate(_open_directory(address), as_longs(ids), len(ids), as_longs(rows))
