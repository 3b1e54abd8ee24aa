"""Measured rows that wait for their turn: least score first, and ties by id."""

from variegate.core.compiled.jit import inline
from variegate.core.compiled.scratch import Scratch
from variegate.core.compiled.structs import Longs


@inline
def _precedes(scratch: Scratch, ids: Longs, score: float, entry: int, place: int) -> bool:
    """Whether a pool entry comes before the one at `place` in the heap."""
    other = scratch.waiting_scores[place]
    if score == other:
        return bool(ids[scratch.rows[entry]] < ids[scratch.rows[scratch.waiting_entries[place]]])
    return bool(score < other)


@inline
def push(scratch: Scratch, ids: Longs, hole: int, score: float, entry: int) -> None:
    """Put a pool entry in a hole, such as the heap's end, and let it rise."""
    entries, scores = scratch.waiting_entries, scratch.waiting_scores
    while hole > 0:
        parent = (hole - 1) >> 1
        if not _precedes(scratch, ids, score, entry, parent):
            break
        entries[hole], scores[hole] = entries[parent], scores[parent]
        hole = parent
    entries[hole], scores[hole] = entry, score


@inline
def pop(scratch: Scratch, ids: Longs, left_over: int) -> None:
    """Sink the hole at the root to a leaf, and fill it with the last entry."""
    entries, scores, hole = scratch.waiting_entries, scratch.waiting_scores, 0
    while 2 * hole + 2 <= left_over:
        left = 2 * hole + 1
        child = left + _precedes(scratch, ids, scores[left + 1], entries[left + 1], left)
        if child == left_over:
            break
        entries[hole], scores[hole] = entries[child], scores[child]
        hole = child
    push(scratch, ids, hole, scores[left_over], entries[left_over])
