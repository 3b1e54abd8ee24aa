"""The paper's DiversePriorityQueue, as one sorted array of keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline
from variegate.core.paper.instructions import shift_up, sortable_bits
from variegate.core.paper.paper_structs import NO_COLOR, Queue

EXPANDED = 1
"""The lowest bit of a key."""


@inline
def make_key(distance: Any, row: int) -> int:
    """Distance, row and a spare bit in one integer, which sorts by distance and then by row."""
    key: int = sortable_bits(distance) << 32 | row << 1
    return key


@inline
def row_of(key: int) -> Any:
    # Unsigned, so that indexing with it needs no test for a negative index.
    return np.uint32((key & 0xFFFFFFFF) >> 1)


@inline
def color_of(queue: Queue, codes: NDArray[np.int32], key: int) -> Any:
    """The colour of a key's item. With no codes, or a code that has no counter, it has none."""
    if len(codes) == 0:
        return np.uint32(NO_COLOR)
    code = np.uint32(codes[row_of(key)])
    return code if code < len(queue.color_counts) else np.uint32(NO_COLOR)


@inline
def count_below(keys: NDArray[np.int64], size: int, key: int) -> int:
    """How many of the first `size` keys are below `key`: a binary search with no branches."""
    low = 0
    while size > 1:
        half = size >> 1
        low += half * (keys[np.uint32(low + half - 1)] < key)
        size -= half
    return low + (1 if size == 1 and keys[np.uint32(low)] < key else 0)


@inline
def diverse_priority_queue_insert(
    queue: Queue, size: int, key: Any, codes: NDArray[np.int32], list_size: int, k_prime: int
) -> tuple[int, int]:
    """Insert into DiversePriorityQueue(Q, L, k'): keep the best L, at most k' of each colour.

    Returns the new size, and the key's place (`list_size` if it was turned away).

    Departures from the pseudocode: equal distances are ordered by row, and an item with no
    colour is never capped. `maxDist(c)` is held as an upper bound, tightened only when an item
    would pass it, which saves a scan at each eviction and changes no result.
    """
    keys, counts, bounds = queue
    if size == list_size and key > keys[size - 1]:
        return size, list_size
    color = color_of(queue, codes, key)
    if color != NO_COLOR and counts[color] == k_prime:
        if key > bounds[color]:
            return size, list_size
        freed = min(count_below(keys, size, bounds[color]), size - 1)
        while color_of(queue, codes, keys[freed]) != color:
            freed -= 1
        bounds[color] = keys[freed]
        if key > keys[freed]:
            return size, list_size
        counts[color] -= 1
    elif size == list_size:
        freed = size - 1
        counts[color_of(queue, codes, keys[freed])] -= 1
    else:
        freed = size
        size += 1
    place = count_below(keys, freed, key)
    shift_up(keys, place, freed)
    keys[place] = key
    bounds[color] = max(bounds[color], key) if counts[color] else key
    counts[color] += 1
    return size, place
