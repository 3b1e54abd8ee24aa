"""Which rows are alive and pass a request's filters, sixteen at a time.

One test goes over all sixteen before the next, so that their loads overlap and nothing branches.
"""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, lowest_bit, prefetch
from variegate.core.compiled.layout import RARE_TAGS, SPAN_BITS, SPAN_LENGTH, TAG_COLUMNS
from variegate.core.compiled.structs import Ints, Longs, address_of, as_ints, as_longs
from variegate.core.compiled.wide_lanes import sharing, within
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


@inline
def _values(pool: Pool, column: int, first: int) -> int:
    """The address of the lanes' values, given that of a column of 64-bit ones."""
    if first >= 0:
        return column + 8 * first
    values, rows, gathered = as_longs(column), pool.lane_rows, pool.lane_values
    for lane in range(LANES):
        gathered[lane] = values[rows[lane]]
    return address_of(gathered, 0)


@inline
def _eligible(rules: Rules, pool: Pool, mask: int, first: int) -> int:
    """`first` is the first of the `lane_rows` if they run on from it, and otherwise -1."""
    items, rows = rules.items, pool.lane_rows
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        codes, passed = field_codes(rules, rules.color_tests[test]), 0
        named, wanted = rules.color_tests[test + 2], rules.color_tests[test + 1]
        for lane in range(LANES if mask else 0):
            passed |= int(pool.named[named + codes[rows[lane]]] == wanted) << lane
        mask &= passed
    for test in range(0, TAG_TEST_SIZE * rules.tag_test_count, TAG_TEST_SIZE):
        if not mask:
            return 0
        masks = _values(pool, items.tags[TAG_COLUMNS * rules.tag_tests[test]], first)
        bits = rules.tag_tests[test + 2]
        having = sharing(masks, bits)
        doubtful = mask & having & ~sharing(masks, bits & ~RARE_TAGS)
        while doubtful:
            lane = lowest_bit(doubtful)
            having ^= int(not _has_rare_tag(rules, test, rows[lane])) << lane
            doubtful &= doubtful - 1
        mask &= having if rules.tag_tests[test + 1] else ~having
    for number in range(rules.range_count):
        if not mask:
            return 0
        values = _values(pool, items.numbers[rules.range_fields[number]], first)
        mask &= within(values, rules.range_bounds[2 * number], rules.range_bounds[2 * number + 1])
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


@routine
def eligible_lanes(rules: Rules, pool: Pool, mask: int) -> int:
    """Those of the `lane_rows` in `mask` that may be hits."""
    return _eligible(rules, pool, mask, -1)


@routine
def offer_eligible(rules: Rules, pool: Pool, start: int, stop: int) -> int:
    """Append the eligible ones of these rows, as far as whole sixteens go. Returns how far."""
    out, count, rows = pool.candidates.rows, pool.candidates.count, pool.lane_rows
    while start + LANES <= stop:
        for lane in range(LANES):
            rows[lane] = start + lane
        mask = _eligible(rules, pool, (1 << LANES) - 1, start)
        while mask:
            out[count], count = start + lowest_bit(mask), count + 1
            mask &= mask - 1
        start += LANES
    pool.candidates.count = count
    return start
