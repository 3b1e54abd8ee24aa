"""Whether a row passes a request's ranges, tags and excluded ids."""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.layout import (
    RARE_TAGS,
    SPAN_BITS,
    SPAN_LENGTH,
    TAG_COLUMNS,
    TAG_TEST_SIZE,
    Conditions,
    Items,
)
from variegate.core.compiled.structs import Ints, as_doubles, as_ints, as_longs


@inline
def is_among(values: Ints, low: int, stop: int, value: int) -> bool:
    """Whether the sorted `values[low:stop]` hold a value."""
    high = stop
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low < stop and bool(values[low] == value)


@routine
def _has_rare_tag(items: Items, conditions: Conditions, test: int, row: int) -> bool:
    tests = conditions.tag_tests
    columns = TAG_COLUMNS * tests[test]
    span, pool = as_longs(items.tags[columns + 1])[row], as_ints(items.tags[columns + 2])
    for place in range(span >> SPAN_BITS, (span >> SPAN_BITS) + (span & SPAN_LENGTH)):
        if is_among(conditions.rare_tags, tests[test + 3], tests[test + 4], pool[place]):
            return True
    return False


@inline
def meets_conditions(items: Items, conditions: Conditions, row: int) -> bool:
    passes, bounds, tests = True, conditions.range_bounds, conditions.tag_tests
    for number in range(conditions.range_count):
        value = as_doubles(items.numbers[conditions.range_fields[number]])[row]
        passes &= (value >= bounds[2 * number]) & (value <= bounds[2 * number + 1])  # NaN fails.
    for test in range(0, TAG_TEST_SIZE * conditions.tag_count, TAG_TEST_SIZE):
        shared = as_longs(items.tags[TAG_COLUMNS * tests[test]])[row] & tests[test + 2]
        has_one = shared != 0
        if shared == RARE_TAGS and passes:
            has_one = _has_rare_tag(items, conditions, test, row)
        passes &= has_one == (tests[test + 1] != 0)
    return passes
