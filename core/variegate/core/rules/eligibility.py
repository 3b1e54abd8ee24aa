"""Which rows are alive and pass a request's filters, sixteen at a time.

One test goes over all sixteen before the next, so that their loads overlap and nothing branches.
"""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, lowest_bit, prefetch
from variegate.core.compiled.layout import RARE_TAGS, SPAN_BITS, SPAN_LENGTH, TAG_COLUMNS
from variegate.core.compiled.structs import Ints, Longs, address_of, as_doubles, as_ints, as_longs
from variegate.core.rules.layout import COLOR_TEST_SIZE, TAG_TEST_SIZE, Pool, Rules


@inline
def field_codes(rules: Rules, field: int) -> Ints:
    return as_ints(rules.items.colors[field])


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
def known_lanes(rules: Rules, pool: Pool, members: Ints) -> int:
    """A bit for each of sixteen that is a row of this version, and those rows in `lane_rows`.

    A later version may be filling a lane right now.
    """
    rows, row_count, mask = pool.lane_rows, rules.items.row_count, 0
    for lane in range(LANES):
        row = members[lane]
        is_known = (row >= 0) & (row < row_count)
        rows[lane] = row * is_known
        mask |= int(is_known) << lane
    return mask


@inline
def has_tests(rules: Rules) -> bool:
    return rules.color_test_count + rules.range_count + rules.tag_test_count > 0


@inline
def prefetch_tested(rules: Rules, row: int) -> None:
    """What the first test of each kind reads of a block that starts at this row."""
    items = rules.items
    if rules.color_test_count:
        prefetch(address_of(field_codes(rules, rules.color_tests[0]), row))
    if rules.tag_test_count:
        prefetch(items.tags[TAG_COLUMNS * rules.tag_tests[0]] + 8 * row)
    if rules.range_count:
        prefetch(items.numbers[rules.range_fields[0]] + 8 * row)


@routine
def eligible_lanes(rules: Rules, pool: Pool, mask: int) -> int:
    """Those of the `lane_rows` in `mask` that may be hits."""
    items, rows = rules.items, pool.lane_rows
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        codes, passed = field_codes(rules, rules.color_tests[test]), 0
        named, wanted = rules.color_tests[test + 2], rules.color_tests[test + 1]
        for lane in range(LANES if mask else 0):
            passed |= int(pool.named[named + codes[rows[lane]]] == wanted) << lane
        mask &= passed
    for test in range(0, TAG_TEST_SIZE * rules.tag_test_count, TAG_TEST_SIZE):
        masks, bits = (
            as_longs(items.tags[TAG_COLUMNS * rules.tag_tests[test]]),
            rules.tag_tests[test + 2],
        )
        having = doubtful = 0
        for lane in range(LANES if mask else 0):
            shared = masks[rows[lane]] & bits
            having |= int(shared != 0) << lane
            doubtful |= int(shared == RARE_TAGS) << lane
        doubtful &= mask
        while doubtful:
            lane = lowest_bit(doubtful)
            having ^= int(not _has_rare_tag(rules, test, rows[lane])) << lane
            doubtful &= doubtful - 1
        mask &= having if rules.tag_tests[test + 1] else ~having
    for number in range(rules.range_count):
        values, passed = as_doubles(items.numbers[rules.range_fields[number]]), 0
        low, high = rules.range_bounds[2 * number], rules.range_bounds[2 * number + 1]
        for lane in range(LANES if mask else 0):
            value = values[rows[lane]]
            passed |= int((value >= low) & (value <= high)) << lane  # NaN fails.
        mask &= passed
    if items.version or pool.excluded_count:
        left = mask
        while left:
            lane = lowest_bit(left)
            left &= left - 1
            is_out = items.version != 0 and items.deaths[rows[lane]] <= items.version
            if pool.excluded_count:
                is_out |= is_among(pool.excluded, 0, pool.excluded_count, rows[lane])
            mask ^= int(is_out) << lane
    return mask
