"""Which rows are alive and pass a request's filters.

One test goes over many blocks before the next, so that their loads overlap.
"""

import math

from variegate.core.compiled.blocks import (
    FULL_MASK,
    list_rows,
    narrowed,
    prefetch_block,
    sharing,
    within,
)
from variegate.core.compiled.item_structs import RARE_TAGS, SPAN_BITS, SPAN_LENGTH, TAG_COLUMNS
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, lowest_bit
from variegate.core.compiled.structs import Ints, Longs, address_of, as_doubles, as_ints, as_longs
from variegate.core.rules.rule_structs import (
    BLOCKS_AT_ONCE,
    COLOR_TEST_SIZE,
    TAG_TEST_SIZE,
    Pool,
    Rules,
)


@inline
def field_codes(rules: Rules, field: int) -> Ints:
    return as_ints(rules.items.colors[field])


@inline
def test_count(rules: Rules) -> int:
    return rules.color_test_count + rules.range_count + rules.tag_test_count + rules.has_only


@inline
def is_everyone_eligible(rules: Rules, pool: Pool) -> bool:
    return test_count(rules) + rules.items.dead_count + pool.excluded_count == 0


@routine
def is_among(values: Longs, low: int, stop: int, value: int) -> bool:
    """Whether the sorted `values[low:stop]`, of which there are some, hold a value."""
    count = stop - low
    while count > 1:
        low += (count >> 1) * (values[low + (count >> 1)] <= value)
        count -= count >> 1
    return bool(values[low] == value)


@routine
def _has_rare_tag(rules: Rules, test: int, row: int) -> bool:
    tests, tags = rules.tag_tests, rules.items.tags
    columns = TAG_COLUMNS * tests[test]
    span, pool = as_longs(tags[columns + 1])[row], as_ints(tags[columns + 2])
    for place in range(span >> SPAN_BITS, (span >> SPAN_BITS) + (span & SPAN_LENGTH)):
        if is_among(rules.codes, tests[test + 3], tests[test + 4], pool[place]):
            return True
    return False


@inline
def _test_tags(rules: Rules, test: int, blocks: Longs, count: int) -> None:
    masks = as_longs(rules.items.tags[TAG_COLUMNS * rules.tag_tests[test]])
    bits, flip = rules.tag_tests[test + 2], 0 if rules.tag_tests[test + 1] else FULL_MASK
    for place in range(count):
        prefetch_block(address_of(masks, 0), blocks, place, count)
        block = blocks[place]
        having = sharing(masks, block, bits & ~RARE_TAGS)
        doubtful = sharing(masks, block, RARE_TAGS) & ~having if bits & RARE_TAGS else 0
        while doubtful:
            lane = lowest_bit(doubtful)
            having |= int(_has_rare_tag(rules, test, (block >> LANES) + lane)) << lane
            doubtful &= doubtful - 1
        blocks[place] = narrowed(block, having ^ flip)


@inline
def _test_colors(rules: Rules, pool: Pool, test: int, blocks: Longs, count: int) -> None:
    codes, named = field_codes(rules, rules.color_tests[test]), pool.named
    start, wanted = rules.color_tests[test + 2], rules.color_tests[test + 1]
    for place in range(count):
        block = blocks[place]
        first, left = block >> LANES, block & FULL_MASK
        while left:
            lane = lowest_bit(left)
            block ^= int(named[start + codes[first + lane]] != wanted) << lane
            left &= left - 1
        blocks[place] = block


@inline
def _test_rows(rows: Longs, stop: int, flip: int, blocks: Longs, count: int) -> None:
    """Keep those of a sorted list; or, if `flip` is the full mask, the others."""
    for place in range(count):
        first, low, left, listed = blocks[place] >> LANES, 0, stop, 0
        while left > 1:
            low += (left >> 1) * (rows[low + (left >> 1)] < first)
            left -= left >> 1
        while low < stop and rows[low] < first + LANES:
            if rows[low] >= first:
                listed |= 1 << rows[low] - first
            low += 1
        blocks[place] = narrowed(blocks[place], listed ^ flip)


@routine
def keep_eligible(rules: Rules, pool: Pool, blocks: Longs, count: int) -> None:
    """Clear the bits of the rows that may not be hits."""
    items = rules.items
    for number in range(rules.range_count):
        field = rules.range_fields[number]
        values = as_doubles(items.numbers[max(field, ~field)])
        low, high = rules.range_bounds[2 * number], rules.range_bounds[2 * number + 1]
        for place in range(count):
            prefetch_block(address_of(values, 0), blocks, place, count)
            passing = within(values, blocks[place], low, high)
            if field < 0:
                passing |= ~within(values, blocks[place], -math.inf, math.inf)
            blocks[place] = narrowed(blocks[place], passing)
    for test in range(0, TAG_TEST_SIZE * rules.tag_test_count, TAG_TEST_SIZE):
        _test_tags(rules, test, blocks, count)
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        _test_colors(rules, pool, test, blocks, count)
    alive = items.alive
    for place in range(count if items.dead_count else 0):
        blocks[place] = narrowed(blocks[place], sharing(alive, blocks[place], 1))
    if pool.excluded_count:
        _test_rows(pool.excluded, pool.excluded_count, FULL_MASK, blocks, count)
    if rules.has_only:
        _test_rows(rules.only, rules.only_count, 0, blocks, count)


@routine
def eligible_between(rules: Rules, pool: Pool, start: int, stop: int, out: Ints) -> int:
    """List the eligible rows of a range, and return how many. `out` needs sixteen spare places."""
    blocks, listed = pool.blocks, 0
    for first in range(start, stop, LANES * BLOCKS_AT_ONCE):
        count = 0
        for row in range(first, min(first + LANES * BLOCKS_AT_ONCE, stop), LANES):
            blocks[count], count = row << LANES | (1 << min(stop - row, LANES)) - 1, count + 1
        keep_eligible(rules, pool, blocks, count)
        listed += list_rows(blocks, count, as_ints(address_of(out, listed)))
    return listed


@routine
def drop_ineligible(rules: Rules, pool: Pool, first: int) -> None:
    """Of the candidates from `first` on."""
    if is_everyone_eligible(rules, pool):
        return
    candidates, blocks, kept = pool.candidates, pool.blocks, first
    rows, lows, highs, stop = candidates.rows, candidates.lows, candidates.highs, candidates.count
    for start in range(first, stop, BLOCKS_AT_ONCE):
        count = min(stop - start, BLOCKS_AT_ONCE)
        for place in range(count):
            blocks[place] = int(rows[start + place]) << LANES | 1
        keep_eligible(rules, pool, blocks, count)
        for place in range(start, start + count):
            rows[kept], lows[kept], highs[kept] = rows[place], lows[place], highs[place]
            kept += blocks[place - start] & 1
    candidates.count = kept
