"""The reference walk, over the pool: by exact distance, keeping what every rule allows."""

import math

import numpy as np

from variegate.core.kernels.crowd import try_to_join
from variegate.core.kernels.distance import distance_to_row, prefetch_row, rows_ahead
from variegate.core.kernels.jit import inline, routine
from variegate.core.kernels.lanes import prefetch
from variegate.core.kernels.layout import Plan
from variegate.core.kernels.ordering import rough_order
from variegate.core.kernels.pool import field_codes
from variegate.core.kernels.projection import distance_at, score_at
from variegate.core.kernels.scratch import Scratch
from variegate.core.kernels.structs import Longs, address_of


@inline
def _precedes(ids: Longs, distance: np.float32, row: int, other: np.float32, its_row: int) -> bool:
    if distance == other:
        return bool(ids[row] < ids[its_row])
    return bool(distance < other)


@inline
def _push(scratch: Scratch, ids: Longs, place: int, distance: np.float32, row: int) -> None:
    """Put a row at `place`, a hole in the heap, and let it rise."""
    rows, distances = scratch.waiting_rows, scratch.waiting_distances
    while place > 0:
        parent = (place - 1) >> 1
        if not _precedes(ids, distance, row, distances[parent], rows[parent]):
            break
        rows[place], distances[place] = rows[parent], distances[parent]
        place = parent
    rows[place], distances[place] = row, distance


@inline
def _pop(scratch: Scratch, ids: Longs, left_over: int) -> None:
    """Sink the hole at the root to a leaf, and fill it with the last entry."""
    rows, distances, hole = scratch.waiting_rows, scratch.waiting_distances, 0
    while 2 * hole + 2 <= left_over:
        left = 2 * hole + 1
        child = left + _precedes(
            ids, distances[left + 1], rows[left + 1], distances[left], rows[left]
        )
        if child == left_over:
            break
        rows[hole], distances[hole] = rows[child], distances[child]
        hole = child
    _push(scratch, ids, hole, distances[left_over], rows[left_over])


@inline
def _is_capped(plan: Plan, scratch: Scratch, row: int) -> bool:
    for cap in range(0, 3 * plan.cap_count, 3):
        color = field_codes(plan, plan.caps[cap])[row]
        if color and scratch.color_counts[plan.caps[cap + 2] + color] >= plan.caps[cap + 1]:
            return True
    return False


@inline
def _count_colors(plan: Plan, scratch: Scratch, row: int, change: int) -> None:
    for cap in range(0, 3 * plan.cap_count, 3):
        color = field_codes(plan, plan.caps[cap])[row]
        scratch.color_counts[plan.caps[cap + 2] + color] += change


@routine
def walk(plan: Plan, scratch: Scratch, limit: float) -> None:
    """Find the hits at distances up to `limit`.

    A row is measured only once the walk reaches the nearest that it could be.
    """
    vectors, ids, probe = plan.items.vectors, plan.items.ids, scratch.probe
    rows, order, floors, count = scratch.rows, scratch.order, scratch.floors, scratch.pool_count
    rough_order(scratch.lows, count, scratch.buckets, order)
    floor = np.float32(math.inf)
    floors[count] = floor
    for step in range(count - 1, -1, -1):
        floor = min(floor, scratch.lows[order[step]])
        floors[step] = floor
    measured, ahead, reported = scratch.measured, rows_ahead(vectors), plan.reported_field
    scratch.hit_count = waiting = fetched = spent = 0
    doubt = 0.0
    for step in range(count + 1):
        certain = floors[step] * 1.0
        if not measured:
            certain = distance_at(probe, vectors.metric, certain - doubt)
        while waiting and scratch.waiting_distances[0] < certain and scratch.hit_count < plan.due:
            row, distance = scratch.waiting_rows[0], scratch.waiting_distances[0]
            waiting -= 1
            _pop(scratch, ids, waiting)
            if _is_capped(plan, scratch, row):
                continue
            if plan.crowd_limit and not try_to_join(plan, scratch, row):
                continue
            _count_colors(plan, scratch, row, 1)
            scratch.hit_rows[scratch.hit_count] = row
            scratch.hit_distances[scratch.hit_count] = distance
            scratch.hit_count += 1
        if step == count or scratch.hit_count == plan.due:
            break
        if spent == plan.budget:
            scratch.over_budget = 1
            break
        while not measured and fetched < min(step + ahead + 1, count):
            row = rows[order[fetched]]
            fetched += 1
            if not _is_capped(plan, scratch, row):
                prefetch_row(vectors, row)
                prefetch(address_of(ids, row))
                prefetch(address_of(field_codes(plan, reported), row))
        row = rows[order[step]]
        if _is_capped(plan, scratch, row):
            continue
        spent += 1
        if measured:
            distance = scratch.lows[order[step]]
        else:
            exact = distance_to_row(vectors, row, probe)
            distance = np.float32(exact)
            # Near copies share a code, and so its error: after one too high, expect another.
            excess = scratch.lows[order[step]] - score_at(probe, vectors.metric, exact)
            doubt = 2.0 * excess if excess > 0.0 else 0.0
        if distance <= limit:
            _push(scratch, ids, waiting, distance, row)
            waiting += 1
    if not measured:
        scratch.distance_count += spent
    for hit in range(scratch.hit_count):
        _count_colors(plan, scratch, scratch.hit_rows[hit], -1)
    _mend_order(scratch, ids)


@inline
def _mend_order(scratch: Scratch, ids: Longs) -> None:
    """Move back the rare hit that was nearer than its estimate allowed, and so came late."""
    rows, distances = scratch.hit_rows, scratch.hit_distances
    for hit in range(1, scratch.hit_count):
        row, distance, place = rows[hit], distances[hit], hit
        while place and _precedes(ids, distance, row, distances[place - 1], rows[place - 1]):
            rows[place], distances[place] = rows[place - 1], distances[place - 1]
            place -= 1
        rows[place], distances[place] = row, distance
