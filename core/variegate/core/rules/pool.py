"""The pool of rows that may yet be hits, and the bounds that keep it small.

A source appends to `pool.candidates`. `drop_ineligible` and then `admit` close up what it added.
Where there is a `side`, a positive one wants only the colours from 1 to it, and a negative one only
the others.
"""

import numpy as np

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, lowest_bit, prefetch
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.ordering import rough_order
from variegate.core.compiled.structs import Ints, address_of, as_ints
from variegate.core.rules.eligibility import (
    eligible_lanes,
    field_codes,
    has_tests,
    known_lanes,
    prefetch_tested,
)
from variegate.core.rules.layout import Pool, Rules
from variegate.core.rules.scores import boost_of, key_of


@inline
def is_monotone(rules: Rules) -> bool:
    """Whether one more item can only bring the answer nearer, so that bounds hold for good.

    Under separation or several caps, a newcomer may evict two hits.
    """
    return rules.crowd_limit == 0 and rules.cap_count <= 1


@inline
def _is_on(side: int, color: int) -> bool:
    return ((color > 0) & (color <= abs(side))) == (side > 0)


@inline
def may_refuse_blocks(rules: Rules, pool: Pool) -> bool:
    return pool.bounded_count > 0 or has_tests(rules)


@inline
def prefetch_block(rules: Rules, members: Ints) -> None:
    row = max(members[0], 0)
    if rules.cap_count == 1:
        prefetch(address_of(field_codes(rules, rules.caps[0]), row))
    prefetch_tested(rules, row)


@routine
def wants_block(rules: Rules, pool: Pool, members: Ints, best: float, side: int) -> bool:
    """Whether any of sixteen rows would enter the pool, were its key `best`."""
    if side == 0 and not has_tests(rules):
        codes, widest, last = (
            field_codes(rules, rules.caps[0]),
            np.float32(-UNBOUNDED),
            rules.items.row_count - 1,
        )
        for lane in range(LANES):
            row = members[lane] if members[lane] >= 0 else members[0]
            bound = pool.color_bounds[codes[min(max(row, 0), last)]]
            widest = bound if bound > widest else widest
        return bool(widest >= best)
    mask = known_lanes(rules, pool, members)
    if pool.bounded_count or side:
        codes, rows, bounds, hungry = (
            field_codes(rules, rules.caps[0]),
            pool.lane_rows,
            pool.color_bounds,
            0,
        )
        key = np.float32(best)
        for lane in range(LANES):
            color = codes[rows[lane]]
            hungry |= int((bounds[color] >= key) & _is_on(side, color)) << lane
        mask &= hungry
    return mask != 0 and (not has_tests(rules) or eligible_lanes(rules, pool, mask) != 0)


@routine
def drop_ineligible(rules: Rules, pool: Pool, first: int) -> None:
    """Keep the live rows that pass the filters."""
    candidates, kept = pool.candidates, first
    rows, lows, highs, stop = candidates.rows, candidates.lows, candidates.highs, candidates.count
    if not (rules.items.version or pool.excluded_count or has_tests(rules)):
        return
    for start in range(first, stop, LANES):
        mask = known_lanes(rules, pool, as_ints(address_of(rows, start)))
        mask = eligible_lanes(rules, pool, mask & ((1 << min(stop - start, LANES)) - 1))
        while mask:
            place = start + lowest_bit(mask)
            mask &= mask - 1
            rows[kept], lows[kept], highs[kept] = rows[place], lows[place], highs[place]
            kept += 1
    candidates.count = kept


@routine
def admit(rules: Rules, pool: Pool, first: int, side: int) -> None:
    """Turn distances into keys, and keep the rows within the bound and their colour's bound."""
    candidates, colors, bound, kept = pool.candidates, pool.colors, pool.bound, first
    rows, lows, highs, stop = candidates.rows, candidates.lows, candidates.highs, candidates.count
    for place in range(first, stop if rules.boost.count else first):
        boost = boost_of(rules, rows[place])
        lows[place], highs[place] = (
            key_of(rules, lows[place] - boost),
            key_of(rules, highs[place] - boost),
        )
    codes, bounds = field_codes(rules, rules.caps[0] if rules.cap_count else 0), pool.color_bounds
    for place in range(first, stop):
        colors[place] = codes[rows[place]] if rules.cap_count == 1 else 0
    for place in range(first, stop):
        color, low = colors[place], lows[place]
        rows[kept], colors[kept], lows[kept], highs[kept] = rows[place], color, low, highs[place]
        kept += (low <= bound) & (low <= bounds[color]) & _is_on(side, color)
    candidates.count = kept


@routine
def tighten(rules: Rules, pool: Pool) -> None:
    """Walk the pool by its worst cases to bound the answer, and drop what cannot be in it."""
    candidates, colors = pool.candidates, pool.colors
    rows, lows, highs, count = candidates.rows, candidates.lows, candidates.highs, candidates.count
    counts, bounds, order, due = pool.color_counts, pool.color_bounds, pool.order, pool.due
    # Only rows whose worst case is within the bounds can tighten them.
    keys, key_colors, contenders, bound = pool.floors, pool.waiting_entries, 0, pool.bound
    for place in range(count):
        color, high = colors[place], highs[place]
        keys[contenders], key_colors[contenders] = high, color
        contenders += (high <= bound) & (high <= bounds[color])
    rough_order(keys, contenders, pool.buckets, order)
    limit = rules.caps[1] if rules.cap_count else 0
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
            pool.bounded_colors[pool.bounded_count] = color
            pool.bounded_count += int(bounds[color] == np.float32(UNBOUNDED) > farthest)
            bounds[color] = farthest if farthest < bounds[color] else bounds[color]
    for step in range(walked if limit else 0):  # Back to the counts of the shown items.
        color = key_colors[order[step]]
        counts[color] -= color != 0
    if taken == due:
        pool.bound = min(pool.bound, farthest * 1.0)  # type: ignore[assignment]
    bound, kept = pool.bound, 0
    for place in range(count):
        color, low = colors[place], lows[place]
        rows[kept], colors[kept], lows[kept], highs[kept] = rows[place], color, low, highs[place]
        kept += (low <= bound) & (low <= bounds[color])
    candidates.count = kept


@inline
def clear_pool(rules: Rules, pool: Pool) -> None:
    for place in range(pool.bounded_count):
        pool.color_bounds[pool.bounded_colors[place]] = UNBOUNDED
    pool.bounded_count = pool.candidates.count = pool.walked_count = pool.hit_count = 0
    pool.over_budget = pool.measured = 0
    pool.bound = min(rules.radius, UNBOUNDED)
