"""Measured rows that wait for their turn: nearest first, and ties by id."""

import numpy as np

from variegate.core.compiled.jit import inline
from variegate.core.compiled.scratch import Scratch
from variegate.core.compiled.structs import Longs


@inline
def _precedes(scratch: Scratch, ids: Longs, distance: np.float32, entry: int, place: int) -> bool:
    """Whether a pool entry comes before the one at `place` in the heap."""
    other = scratch.waiting_distances[place]
    if distance == other:
        return bool(ids[scratch.rows[entry]] < ids[scratch.rows[scratch.waiting_entries[place]]])
    return bool(distance < other)


@inline
def push(scratch: Scratch, ids: Longs, hole: int, distance: np.float32, entry: int) -> None:
    """Put a pool entry in a hole, such as the heap's end, and let it rise."""
    entries, distances = scratch.waiting_entries, scratch.waiting_distances
    while hole > 0:
        parent = (hole - 1) >> 1
        if not _precedes(scratch, ids, distance, entry, parent):
            break
        entries[hole], distances[hole] = entries[parent], distances[parent]
        hole = parent
    entries[hole], distances[hole] = entry, distance


@inline
def pop(scratch: Scratch, ids: Longs, left_over: int) -> None:
    """Sink the hole at the root to a leaf, and fill it with the last entry."""
    entries, distances, hole = scratch.waiting_entries, scratch.waiting_distances, 0
    while 2 * hole + 2 <= left_over:
        left = 2 * hole + 1
        child = left + _precedes(scratch, ids, distances[left + 1], entries[left + 1], left)
        if child == left_over:
            break
        entries[hole], distances[hole] = entries[child], distances[child]
        hole = child
    push(scratch, ids, hole, distances[left_over], entries[left_over])
