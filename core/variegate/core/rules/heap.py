"""Measured rows that wait for their turn: least score first, and ties by id."""

from variegate.core.compiled.jit import inline
from variegate.core.compiled.structs import Longs
from variegate.core.rules.rule_structs import Pool


@inline
def _precedes(pool: Pool, ids: Longs, score: float, entry: int, place: int) -> bool:
    """Whether a pool entry comes before the one at `place` in the heap."""
    other = pool.waiting_scores[place]
    if score == other:
        return bool(
            ids[pool.candidates.rows[entry]]
            < ids[pool.candidates.rows[pool.waiting_entries[place]]]
        )
    return bool(score < other)


@inline
def push(pool: Pool, ids: Longs, hole: int, score: float, entry: int) -> None:
    """Put a pool entry in a hole, such as the heap's end, and let it rise."""
    entries, scores = pool.waiting_entries, pool.waiting_scores
    while hole > 0:
        parent = (hole - 1) >> 1
        if not _precedes(pool, ids, score, entry, parent):
            break
        entries[hole], scores[hole] = entries[parent], scores[parent]
        hole = parent
    entries[hole], scores[hole] = entry, score


@inline
def pop(pool: Pool, ids: Longs, left_over: int) -> None:
    """Sink the hole at the root to a leaf, and fill it with the last entry."""
    entries, scores, hole = pool.waiting_entries, pool.waiting_scores, 0
    while 2 * hole + 2 <= left_over:
        left = 2 * hole + 1
        child = left + _precedes(pool, ids, scores[left + 1], entries[left + 1], left)
        if child == left_over:
            break
        entries[hole], scores[hole] = entries[child], scores[child]
        hole = child
    push(pool, ids, hole, scores[left_over], entries[left_over])
