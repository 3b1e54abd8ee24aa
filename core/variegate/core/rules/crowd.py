"""The separation rule: which hits lie within C of an item.

One pass over the hits' codes rules out nearly every pair. A code's error is known exactly, so no
close pair is missed, and the pairs that remain are measured exactly.
"""

import math

import numpy as np

from variegate.core.compiled.distance import distance_to_row, load_row
from variegate.core.compiled.item_structs import COSINE, Rows
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import CACHE_LINE, LANES, at_most, load, lowest_bit
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.rough_sort import largest_magnitude
from variegate.core.compiled.structs import (
    Doubles,
    Floats,
    address_of,
    as_bytes,
    as_chars,
    as_floats,
    as_ints,
)
from variegate.core.rules.block_products import block_bytes, block_products
from variegate.core.rules.rule_structs import Crowd, Pool, Rules

_MIDDLE = 63
_FLOAT_ERROR = 2e-3
"""Of a length: covers float32 cancellation in a squared distance."""
_UNDERFLOW = 1e-18


@inline
def _floats_of(crowd: Crowd, hit: int) -> Floats:
    """The squared lengths, then the steps, of the block that holds a hit."""
    start = hit // LANES * block_bytes(crowd.width) + crowd.width * LANES
    return as_floats(address_of(crowd.blocks, start))


@routine
def _sketch(vectors: Rows, crowd: Crowd, row: int, place: int) -> None:
    """Quantise a row as hit number `place`, relative to the first hit."""
    probe, origin = crowd.probe, crowd.origin
    load_row(vectors, row, probe)
    exact, offset = probe.exact, crowd.offset
    factor = 1.0 / probe.length if vectors.metric == COSINE and probe.length else 1.0
    if place == 0:
        for i in range(vectors.dimension):
            origin[i] = exact[i] * factor
    for i in range(vectors.dimension):
        offset[i] = exact[i] * factor - origin[i]
    for i in range(vectors.dimension, crowd.width):
        offset[i] = 0.0
    codes = as_chars(address_of(crowd.codes, place * crowd.width))
    step = np.float32(max(largest_magnitude(offset, crowd.width), 1e-30) / _MIDDLE)
    inverse, total = np.float32(1.0) / step, np.float32(0.0)
    square = error = total
    for i in range(crowd.width):
        level = np.rint(offset[i] * inverse)
        codes[i], total, square = np.int32(level), total + level, square + level * level
        error += (offset[i] * inverse - level) * (offset[i] * inverse - level)
    length, floats = math.sqrt(square * 1.0) * step, _floats_of(crowd, place)
    floats[place % LANES], floats[LANES + place % LANES] = length * length, step
    crowd.errors[place] = math.sqrt(error * 1.0) * step + _FLOAT_ERROR * length + _UNDERFLOW
    crowd.code_sums[place], crowd.rows[place] = total, row


@inline
def _enrol(crowd: Crowd, place: int) -> None:
    """Copy a sketched hit's codes into its lane, made unsigned."""
    codes = as_bytes(address_of(crowd.codes, place * crowd.width))
    unsigned = as_bytes(crowd.offset)
    for i in range(crowd.width):
        unsigned[i] = codes[i] + _MIDDLE
    lane = as_ints(address_of(crowd.blocks, place // LANES * block_bytes(crowd.width)))
    for word in range(crowd.width // 4):
        lane[word * (CACHE_LINE // 4) + place % LANES] = as_ints(unsigned)[word]


@routine
def _suspects(crowd: Crowd, place: int, first: int, count: int, chord: float) -> int:
    """A bit for each of the hits from `first` to `count` that may lie within `chord` of one."""
    own, floats = _floats_of(crowd, place), _floats_of(crowd, first)
    block = as_bytes(address_of(crowd.blocks, first // LANES * block_bytes(crowd.width)))
    codes = as_chars(address_of(crowd.codes, place * crowd.width))
    dots = block_products(block, codes, crowd.width) - _MIDDLE * crowd.code_sums[place]
    dots = dots * load(floats, LANES) * own[LANES + place % LANES]
    squares = load(floats, 0) + own[place % LANES] - dots * 2.0
    limits = load(crowd.errors, first) + (chord + crowd.errors[place])
    return at_most(squares, limits * limits) & ((1 << min(count - first, LANES)) - 1)


@inline
def _chord(vectors: Rows, separation: float) -> float:
    return math.sqrt(2.0 * separation) if vectors.metric == COSINE else separation


@routine
def try_to_join(rules: Rules, pool: Pool, row: int) -> bool:
    """Add a row to the crowd, unless its ball or an earlier hit's would then be overfull."""
    vectors, crowd, count = (
        rules.items.diversity,
        pool.crowd,
        rules.shown_count + pool.hit_count,
    )
    _sketch(vectors, crowd, row, count)
    pool.meter.other_cost += crowd.width * (2 + count // 64)
    chord, near_count, room = _chord(vectors, rules.separation), 0, rules.crowd_limit - 1
    for first in range(0, count, LANES):
        mask = _suspects(crowd, count, first, count, chord)
        while mask:
            hit = first + lowest_bit(mask)
            mask &= mask - 1
            pool.meter.distance_count += 1
            if distance_to_row(vectors, crowd.rows[hit], crowd.probe) < rules.separation:
                if near_count == room or crowd.neighbor_counts[hit] >= room:
                    return False
                crowd.near[near_count] = hit
                near_count += 1
    for place in range(near_count):
        crowd.neighbor_counts[crowd.near[place]] += 1
    crowd.neighbor_counts[count] = near_count
    _enrol(crowd, count)
    return True


@routine
def seat_shown(rules: Rules, pool: Pool) -> None:
    """Start the crowd with the shown items, whether or not they keep the rule among themselves."""
    vectors, crowd, count = rules.items.diversity, pool.crowd, rules.shown_count
    for place in range(count):
        if is_halted(pool.meter):
            return
        _sketch(vectors, crowd, rules.shown[place], place)
        _enrol(crowd, place)
    chord, room = _chord(vectors, rules.separation), rules.crowd_limit - 1
    for place in range(count):
        pool.meter.other_cost += crowd.width * (2 + count // 64)
        if is_halted(pool.meter):
            return
        near_count = first = 0
        if room:
            load_row(vectors, crowd.rows[place], crowd.probe)
        while first < count and near_count < room:
            mask = _suspects(crowd, place, first, count, chord)
            while mask:
                other = first + lowest_bit(mask)
                mask &= mask - 1
                if other != place:
                    pool.meter.distance_count += 1
                    gap = distance_to_row(vectors, crowd.rows[other], crowd.probe)
                    near_count += gap < rules.separation
            first += LANES
        crowd.shown_neighbor_counts[place] = near_count


@routine
def nth_smallest(values: Doubles, count: int, nth: int) -> float:
    """Quickselect; `nth` counts from 1, and `values` is reordered."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[(low + high) >> 1], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if nth - 1 <= right:
            high = right
        elif nth - 1 >= left:
            low = left
        else:
            break
    value: float = values[nth - 1]
    return value


@routine
def achieved_separation(rules: Rules, pool: Pool) -> float:
    """The largest C for which the hits keep the rule among themselves."""
    vectors, crowd, shown = rules.items.diversity, pool.crowd, rules.shown_count
    best, count = math.inf, shown + pool.hit_count
    for hit in range(shown, count):
        if is_halted(pool.meter):
            break
        suspect_count, chord = 0, _chord(vectors, best)
        for first in range(shown - shown % LANES, count, LANES):
            mask = _suspects(crowd, hit, first, count, chord)
            while mask:
                other = crowd.near[suspect_count] = first + lowest_bit(mask)
                suspect_count += other != hit and other >= shown
                mask &= mask - 1
        if suspect_count < rules.crowd_limit:
            continue
        load_row(vectors, crowd.rows[hit], crowd.probe)
        for place in range(suspect_count):
            row = crowd.rows[crowd.near[place]]
            crowd.nearest[place] = distance_to_row(vectors, row, crowd.probe)
        pool.meter.distance_count += suspect_count
        best = min(best, nth_smallest(crowd.nearest, suspect_count, rules.crowd_limit))
    return best
