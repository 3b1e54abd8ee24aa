"""What the counts of colours say of a request, before any distance is known."""

from variegate.core.compiled.jit import inline, routine
from variegate.core.rules.penalty import is_soft
from variegate.core.rules.rule_structs import CAP_SIZE, COLOR_TEST_SIZE, Pool, Rules, open_census


@routine
def name_colors(rules: Rules, pool: Pool, is_named: int) -> None:
    """Mark the colours that the filters name, before a search; and unmark them after it."""
    tests = rules.color_tests
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        for place in range(tests[test + 3], tests[test + 4]):
            pool.named[tests[test + 2] + rules.codes[place]] = is_named


@inline
def count_passing(rules: Rules, test: int) -> int:
    """The live items that pass one test on colours."""
    tests, named = rules.color_tests, 0
    counts = open_census(tests[test + 5]).counts
    for place in range(tests[test + 3], tests[test + 4]):
        named += counts[rules.codes[place]]
    return named if tests[test + 1] else rules.live_count - named


@routine
def room_for(rules: Rules, pool: Pool, cap: int, color: int) -> int:
    """The most hits that one colour of a capped field can give."""
    tests, caps = rules.color_tests, rules.caps
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        if tests[test] == caps[cap] and pool.named[tests[test + 2] + color] != tests[test + 1]:
            return 0
    count: int = open_census(caps[cap + 3]).counts[color]
    if color == 0 or is_soft(rules):
        return count
    return max(min(count, int(caps[cap + 1] - pool.color_counts[caps[cap + 2] + color])), 0)


@routine
def hits_due(rules: Rules, pool: Pool, most: int) -> int:
    """The most hits that the colours allow, so that a search can stop at that many."""
    for cap in range(0, CAP_SIZE * rules.cap_count, CAP_SIZE):
        room, first, stop = 0, 0, open_census(rules.caps[cap + 3]).color_count
        tests, is_named = rules.color_tests, False
        for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
            if tests[test] == rules.caps[cap] and tests[test + 1]:
                first, stop, is_named = tests[test + 3], tests[test + 4], True
        place = first
        while room < most and place < stop:
            room += room_for(rules, pool, cap, rules.codes[place] if is_named else place)
            place += 1
        most = min(most, room)
        pool.meter.other_cost += 2 * (place - first)
    return most
