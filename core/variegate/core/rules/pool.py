"""The pool of rows that may yet be hits, and the bounds that keep it small.

A source appends eligible rows to `pool.candidates`, and calls `admit`. A histogram of their worst
cases gives the bound on the answer, with no sorting. Under one cap it has each colour's best alone,
and the others only at their penalty.
"""

import math

import numpy as np

from variegate.core.compiled.item_structs import UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.penalty import is_soft, lifted, soft_bound
from variegate.core.rules.rule_structs import BUCKETS, Pool, Rules
from variegate.core.rules.scores import boost_of, key_of

_MIDDLE = BUCKETS // 2
_ONE, _BUCKET_BITS = 0x3F800000, 16
"""The bits of a float32 1, and how many of a float32's bits the buckets do not tell apart."""
_NOBODY = -1


@inline
def is_monotone(rules: Rules) -> bool:
    """Whether one more item can only bring the answer nearer, so that bounds hold for good.

    Under separation or several caps, a newcomer may evict two hits.
    """
    return rules.crowd_limit == 0 and rules.cap_count <= 1


@inline
def bounds_colors(rules: Rules) -> bool:
    return rules.crowd_limit == 0 and rules.cap_count == 1


@inline
def focus(pool: Pool, pivot: float, unit: float) -> None:
    """Buckets are even within `unit` of this key, and wider beyond, so that any key has one."""
    pool.pivot, pool.per_unit = pivot, 1.0 / max(unit, 1e-6 * abs(pivot), 1e-37)


@inline
def bucket_of(pivot: float, per_unit: float, key: float) -> int:
    offset = (key - pivot) * per_unit
    bits = int(np.float32(1.0 + abs(offset)).view(np.int32))
    steps = min((bits & 0x7FFFFFFF) - _ONE >> _BUCKET_BITS, _MIDDLE - 1)
    return _MIDDLE - 1 - steps if offset < 0.0 else _MIDDLE + steps


@inline
def _greatest_key(pool: Pool, bucket: int) -> float:
    if bucket == BUCKETS - 1:
        return UNBOUNDED
    steps = bucket + 1 - _MIDDLE
    size = float(np.int32(_ONE + (abs(steps) << _BUCKET_BITS)).view(np.float32))
    offset = math.copysign(size - 1.0, steps) + 1e-6 * size  # Lest rounding cut a key off.
    return min(pool.pivot + offset / pool.per_unit, UNBOUNDED)


@inline
def key_within(pool: Pool, count: int) -> float:
    """A key that so many of the histogram's candidates are within. No more than are wanted."""
    histogram, bucket, within = pool.histogram, pool.last_bucket, pool.within
    while within - histogram[bucket] >= count:
        within, bucket = within - histogram[bucket], bucket - 1
    return _greatest_key(pool, bucket)


@inline
def _soften(rules: Rules, pool: Pool) -> None:
    is_final = not is_monotone(rules) and pool.edge >= rules.cutoff  # No deeper pass will follow.
    pool.soft_bound = soft_bound(rules, UNBOUNDED if is_final else pool.edge)
    if is_monotone(rules):  # A penalty may take a hit's score past the cutoff, but not its key.
        pool.edge = min(pool.edge, max(rules.cutoff, pool.soft_bound))


@routine
def tighten(rules: Rules, pool: Pool) -> None:
    histogram, bucket, within, wanted = pool.histogram, pool.last_bucket, pool.within, pool.wanted
    if within >= wanted:
        bucket = min(bucket, pool.last_used)
        while within - histogram[bucket] >= wanted:
            within, bucket = within - histogram[bucket], bucket - 1
        pool.last_bucket, pool.within, pool.edge = bucket, within, _greatest_key(pool, bucket)
        if is_soft(rules):
            _soften(rules, pool)
    pool.bound = min(pool.edge, rules.radius)


@routine
def want(rules: Rules, pool: Pool, wanted: int) -> None:
    """Bound the pool by its best so many. A source must then offer again what it held back."""
    pool.wanted, pool.last_bucket, pool.edge = wanted, BUCKETS - 1, UNBOUNDED
    pool.within, pool.soft_bound = 0, soft_bound(rules, UNBOUNDED)
    for bucket in range(BUCKETS if pool.candidates.count else 0):
        pool.within += pool.histogram[bucket]
    tighten(rules, pool)


@inline
def _merged(pool: Pool, one: int, other: int) -> int:
    """Two skew heaps of pool entries as one, with the worst on top."""
    highs, children = pool.candidates.highs, pool.children
    if one == _NOBODY or other == _NOBODY:
        return max(one, other)
    if highs[other] > highs[one]:
        one, other = other, one
    top = one
    while other != _NOBODY:
        right = int(children[2 * one + 1])
        if right == _NOBODY or highs[other] > highs[right]:
            right, other = other, right
        children[2 * one + 1], children[2 * one] = children[2 * one], right
        one = right
    return top


@inline
def _seat(rules: Rules, pool: Pool, entry: int, color: int) -> float:
    """Make an entry one of its colour's best. Returns the key that it displaces, or infinity."""
    heaps, children, highs = pool.color_heaps, pool.children, pool.candidates.highs
    size, top, displaced = int(heaps[2 * color]), int(heaps[2 * color + 1]), math.inf
    room = rules.caps[1] - pool.color_counts[color]
    if size == 0:
        pool.bounded_colors[pool.bounded_count], top = color, _NOBODY
        pool.bounded_count += 1
    elif size == room:
        displaced, size = highs[top], size - 1
        top = _merged(pool, children[2 * top], children[2 * top + 1])
    children[2 * entry] = children[2 * entry + 1] = _NOBODY
    top = _merged(pool, top, entry)
    heaps[2 * color], heaps[2 * color + 1] = size + 1, top
    if size + 1 == room:
        pool.color_bounds[color], pool.full_count = highs[top], pool.full_count + 1
    return displaced


@inline
def _keep_promising(rules: Rules, pool: Pool, first: int) -> None:
    candidates, colors, bounds = pool.candidates, pool.colors, pool.color_bounds
    rows, lows, highs, stop = candidates.rows, candidates.lows, candidates.highs, candidates.count
    farthest, soft = rules.max_distance, pool.soft_bound
    for place in range(first, stop if rules.boost.count else first):
        boost = boost_of(rules, rows[place])
        low, high = key_of(pool, lows[place] - boost), key_of(pool, highs[place] - boost)
        lows[place] = low if abs(boost) < math.inf and lows[place] <= farthest else np.inf
        highs[place] = high if highs[place] <= farthest else math.inf
    bound, kept, is_capped = pool.bound, first, bounds_colors(rules)
    codes = field_codes(rules, rules.caps[0]) if is_capped else colors
    for place in range(first, stop):
        color, low = codes[rows[place]] if is_capped else 0, lows[place]
        rows[kept], colors[kept], lows[kept], highs[kept] = rows[place], color, low, highs[place]
        kept += (low <= bound) & ((low <= bounds[color]) | (low <= soft))
    candidates.count = kept


@routine
def admit(rules: Rules, pool: Pool, first: int) -> None:
    """Turn the distances from `first` on into keys, keep those within the bounds, and tighten."""
    _keep_promising(rules, pool, first)
    highs, colors, histogram = pool.candidates.highs, pool.colors, pool.histogram
    pivot, per_unit, last = pool.pivot, pool.per_unit, pool.last_bucket
    within, last_used, best = pool.within, pool.last_used, pool.best
    # What may lie past the cutoff must count as worse than any hit that pays a penalty.
    last_free = rules.cutoff if is_soft(rules) and is_monotone(rules) else math.inf
    for entry in range(first, pool.candidates.count):
        high, color = highs[entry] * 1.0, colors[entry]
        if high > last_free:
            high = lifted(rules, high)
        elif color and not high < pool.color_bounds[color]:
            if not is_soft(rules):
                continue
            high = lifted(rules, high)
        elif color:
            displaced = _seat(rules, pool, entry, color)
            if displaced < math.inf:
                bucket = bucket_of(pivot, per_unit, displaced)
                histogram[bucket], within = histogram[bucket] - 1, within - (bucket <= last)
                if is_soft(rules):
                    bucket = bucket_of(pivot, per_unit, lifted(rules, displaced))
                    histogram[bucket], within = histogram[bucket] + 1, within + (bucket <= last)
                    last_used = max(last_used, bucket)
        bucket = bucket_of(pivot, per_unit, high)
        histogram[bucket], within = histogram[bucket] + 1, within + (bucket <= last)
        last_used, best = max(last_used, bucket), min(best, high)
    pool.within, pool.last_used, pool.best = within, last_used, best
    tighten(rules, pool)


@routine
def drop_outranked(pool: Pool) -> None:
    """Once nothing more will be admitted."""
    candidates, colors, bounds, kept = pool.candidates, pool.colors, pool.color_bounds, 0
    rows, lows, highs, bound = candidates.rows, candidates.lows, candidates.highs, pool.bound
    for place in range(candidates.count):
        color, low = colors[place], lows[place]
        rows[kept], lows[kept], highs[kept] = rows[place], low, highs[place]
        kept += (low <= bound) & ((low <= bounds[color]) | (low <= pool.soft_bound))
    candidates.count = kept


@routine
def clear_pool(pool: Pool) -> None:
    histogram = pool.histogram
    for place in range(pool.bounded_count):
        color = pool.bounded_colors[place]
        pool.color_bounds[color], pool.color_heaps[2 * color] = UNBOUNDED, 0
    for bucket in range(pool.last_used + 1):
        histogram[bucket] = 0
    pool.bounded_count = pool.candidates.count = pool.walked_count = pool.hit_count = 0
    pool.over_budget = pool.measured = pool.last_used = pool.full_count = 0
    pool.best, pool.key_shift = UNBOUNDED, 0.0
