"""The pool of rows that may yet be hits, and the bounds that keep it small."""

import math

import numpy as np

from variegate.core.compiled.distance import distance_to_row, prefetch_row, rows_ahead
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit
from variegate.core.compiled.layout import UNBOUNDED, Plan
from variegate.core.compiled.ordering import rough_order
from variegate.core.compiled.scratch import Scratch
from variegate.core.compiled.structs import Ints, as_ints
from variegate.core.rules.eligibility import is_among, meets_conditions
from variegate.core.rules.scores import key_of, score_of


@inline
def is_monotone(plan: Plan) -> bool:
    """Whether one more item can only bring the answer nearer, so that bounds hold for good.

    Under separation or several caps, a newcomer may evict two hits.
    """
    return plan.crowd_limit == 0 and plan.cap_count <= 1


@inline
def field_codes(plan: Plan, field: int) -> Ints:
    return as_ints(plan.items.colors[field])


@routine
def _drop_ineligible(plan: Plan, scratch: Scratch, first: int, stop: int) -> int:
    """Close up the pool from `first`, keeping live rows that pass the filters; return its end."""
    items, rows, lows, highs = plan.items, scratch.rows, scratch.lows, scratch.highs
    kept, row_count, own_row = first, items.row_count, scratch.own_row
    version, filter_count = items.version, plan.filter_count
    conditions = plan.conditions
    has_conditions = conditions.range_count + conditions.tag_count > 0
    for place in range(first, stop):
        row = rows[place]
        # A later version may be filling this lane right now.
        if row < 0 or row >= row_count or row == own_row:
            continue
        passes = version == 0 or items.deaths[row] > version
        for test in range(filter_count):
            color = field_codes(plan, plan.filters[2 * test])[row]
            passes &= plan.allowed[plan.filters[2 * test + 1] + color] != 0
        if has_conditions:
            passes &= meets_conditions(items, conditions, row)
        if plan.excluded_count and is_among(plan.excluded, 0, plan.excluded_count, row):
            continue
        rows[kept], lows[kept], highs[kept] = row, lows[place], highs[place]
        kept += passes
    return kept


@routine
def _drop_outclassed(plan: Plan, scratch: Scratch, first: int, stop: int, heavy: int) -> int:
    """Close up the pool from `first`, keeping rows within their colour's bound.

    If `heavy` is not 0, only colours 1 to `heavy` stay; or, if it is negative, only the others.
    """
    if plan.cap_count != 1:
        return stop
    rows, colors, lows, highs = scratch.rows, scratch.colors, scratch.lows, scratch.highs
    codes, bounds, kept = field_codes(plan, plan.caps[0]), scratch.color_bounds, first
    for place in range(first, stop):
        colors[place] = codes[rows[place]]
    for place in range(first, stop):
        color, low = colors[place], lows[place]
        rows[kept], colors[kept], lows[kept], highs[kept] = rows[place], color, low, highs[place]
        is_heavy = (color > 0) & (color <= abs(heavy))
        kept += (low <= bounds[color]) & (is_heavy == (heavy > 0))
    return kept


@routine
def admit_lanes(plan: Plan, scratch: Scratch, limit: float, heavy: int) -> None:
    """Move scanned lanes that may score within `limit` to the pool."""
    rows, lows, highs = scratch.rows, scratch.lows, scratch.highs
    lane_lows, lane_highs, first = scratch.lane_lows, scratch.lane_highs, scratch.pool_count
    count, queued_members = first, scratch.queued_members
    for place in range(scratch.queued_count):
        mask = at_most(load(lane_lows, place * LANES), limit)
        while mask:
            lane = lowest_bit(mask)
            mask &= mask - 1
            rows[count] = as_ints(queued_members[place])[lane]
            lane += place * LANES
            lows[count], highs[count] = lane_lows[lane], lane_highs[lane]
            lane_lows[lane] = math.inf
            count += 1
    count = _drop_ineligible(plan, scratch, first, count)
    scratch.pool_count = _drop_outclassed(plan, scratch, first, count, heavy)


@routine
def admit_rows(plan: Plan, scratch: Scratch, start: int, stop: int) -> None:
    """Measure a stretch of the plan's rows, and pool those within the bound."""
    vectors, rows, first = plan.items.vectors, scratch.rows, scratch.pool_count
    for place in range(start, stop):
        rows[first + place - start] = place if plan.listed_count < 0 else plan.listed_rows[place]
    stop = _drop_ineligible(plan, scratch, first, first + stop - start)
    count, ahead, bound = first, rows_ahead(vectors), scratch.bound
    for place in range(first, stop):
        prefetch_row(vectors, rows[min(place + ahead, stop - 1)])
        row = rows[place]
        key = np.float32(distance_to_row(vectors, row, scratch.probe))
        if plan.boost.count:
            key = key_of(plan, score_of(plan, row, key))
        rows[count], scratch.lows[count], scratch.highs[count] = row, key, key
        count += int(key <= bound)
    scratch.distance_count += stop - first
    scratch.pool_count = _drop_outclassed(plan, scratch, first, count, 0)


@routine
def tighten(plan: Plan, scratch: Scratch) -> None:
    """Walk the pool by its worst cases to bound the answer, and drop what cannot be in it."""
    rows, colors, lows, highs = scratch.rows, scratch.colors, scratch.lows, scratch.highs
    counts, bounds, order = scratch.color_counts, scratch.color_bounds, scratch.order
    count, due, capped = scratch.pool_count, plan.due, plan.cap_count == 1
    # Only rows whose worst case is within the bounds can tighten them.
    keys, key_colors, contenders, bound = scratch.floors, scratch.waiting_entries, 0, scratch.bound
    for place in range(count):
        color, high = colors[place] if capped else 0, highs[place]
        keys[contenders], key_colors[contenders] = high, color
        contenders += (high <= bound) & (high <= bounds[color])
    rough_order(keys, contenders, scratch.buckets, order)
    limit = plan.caps[1] if capped else 0
    farthest, taken, walked = np.float32(-UNBOUNDED), 0, 0
    while walked < contenders and taken < due:
        place = order[walked]
        walked += 1
        farthest, color = keys[place] if keys[place] > farthest else farthest, key_colors[place]
        if color == 0:
            taken += 1
            continue
        counts[color] += 1
        taken += counts[color] <= limit
        if counts[color] == limit:
            scratch.bounded_colors[scratch.bounded_count] = color
            scratch.bounded_count += int(bounds[color] == np.float32(UNBOUNDED) > farthest)
            bounds[color] = farthest if farthest < bounds[color] else bounds[color]
    for step in range(walked if capped else 0):  # Back to the counts of the shown items.
        color = key_colors[order[step]]
        counts[color] -= color != 0
    if taken == due:
        scratch.bound = min(scratch.bound, farthest * 1.0)  # type: ignore[assignment]
    bound, kept = scratch.bound, 0
    for place in range(count):
        color, low = colors[place] if capped else 0, lows[place]
        rows[kept], colors[kept], lows[kept], highs[kept] = rows[place], color, low, highs[place]
        kept += (low <= bound) & (low <= bounds[color])
    scratch.pool_count = kept


@inline
def clear_pool(scratch: Scratch) -> None:
    for place in range(scratch.bounded_count):
        scratch.color_bounds[scratch.bounded_colors[place]] = UNBOUNDED
    scratch.bounded_count = scratch.pool_count = scratch.queued_count = 0
    scratch.walked_count = scratch.hit_count = 0
