"""Rough sorting and selection, in linear time and with no branch to mispredict."""

import numpy as np

from variegate.core.compiled.item_structs import UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import (
    LANES,
    at_most,
    bit_count,
    larger,
    least,
    load,
    lowest_bit,
    smaller,
)
from variegate.core.compiled.structs import Floats, Ints, address_of, as_ints

MAX_BUCKETS = 1 << 16
_BISECTIONS = 24


@inline
def _finite_span(keys: Floats, count: int) -> tuple[float, float]:
    """The least and the greatest finite key, reading whole lanes."""
    lowest, highest = larger(UNBOUNDED, UNBOUNDED), larger(-UNBOUNDED, -UNBOUNDED)
    for first in range(0, count, LANES):
        key = load(keys, first)
        key = key + key * 0.0  # Makes infinity NaN, which neither comparison picks.
        lowest, highest = smaller(key, lowest), larger(key, highest)
    return least(lowest), -least(highest * -1.0)


@inline
def least_of(keys: Floats, count: int) -> float:
    """Of the finite ones, reading whole lanes."""
    return _finite_span(keys, count)[0]


@routine
def take_least(keys: Floats, count: int, limit: float) -> int:
    """The place of the least key, which becomes infinite; or -1 if none is within the limit.

    Spare lanes must be infinite.
    """
    lowest, place = larger(UNBOUNDED, UNBOUNDED), -1
    for first in range(0, count, LANES):
        lowest = smaller(load(keys, first), lowest)
    limit = min(least(lowest), limit)
    for first in range(0, count, LANES):
        mask = at_most(load(keys, first), limit)
        place = first + lowest_bit(mask) if mask else place
    if place >= 0:
        keys[place] = np.inf
    return place


@inline
def largest_magnitude(values: Floats, count: int) -> float:
    # Compared as integers, which the compiler will vectorise.
    words, largest = as_ints(values), np.int32(0)
    for i in range(count):
        largest = max(largest, np.int32(words[i] & 0x7FFFFFFF))
    return float(np.int32(largest).view(np.float32))


@inline
def _count_within(keys: Floats, count: int, limit: float) -> int:
    within = 0
    for first in range(0, count, LANES):
        within += bit_count(at_most(load(keys, first), limit))
    return within


@routine
def limit_for(keys: Floats, count: int, wanted: int, edge: float) -> float:
    """A limit that `wanted` keys are within, or up to half as many again; at most `edge`.

    Spare lanes must be infinite.
    """
    most = wanted + wanted // 2
    if _count_within(keys, count, edge) <= most:
        return edge
    low, high = _finite_span(keys, count)
    high = min(high, edge)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        within = _count_within(keys, count, middle)
        if within < wanted:
            low = middle
            continue
        high = middle
        if within <= most:
            break
    return high


@routine
def rough_order(keys: Floats, count: int, buckets: Ints, order: Ints) -> None:
    """Fill `order` with places in `keys`, ascending but for keys that share a bucket.

    Overwrites the spare lanes after the keys.
    """
    for spare in range(LANES):
        keys[count + spare] = np.inf
    lowest, highest = _finite_span(keys, count)
    bucket_count, base = min(count + 1, MAX_BUCKETS), np.float32(lowest)
    first, last = np.float32(0), np.float32(bucket_count - 1)
    density, homes = (
        last / np.float32(highest - lowest),
        as_ints(address_of(buckets, bucket_count + 1)),
    )
    for i in range(count):
        home = (keys[i] - base) * density
        home = home if home < last else last  # NaN goes last
        homes[i] = np.int32(home if home > first else first)
    for bucket in range(bucket_count + 1):
        buckets[bucket] = 0
    for i in range(count):
        buckets[homes[i] + 1] += 1
    total = 0
    for bucket in range(bucket_count):
        total += buckets[bucket]
        buckets[bucket] = total
    for i in range(count):
        place = buckets[homes[i]]
        order[place], buckets[homes[i]] = i, place + 1
