"""The planner: by rough costs, whether to measure every eligible row or to walk the graph.

It runs in the kernel, as it must read the request's filters and each request has its own.
"""

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, bit_count
from variegate.core.compiled.structs import address_of, as_ints
from variegate.core.query.layout import Plan, Scratch
from variegate.core.rules.census import count_passing, hits_due
from variegate.core.rules.eligibility import eligible_lanes, has_tests, known_lanes
from variegate.core.rules.layout import COLOR_TEST_SIZE, Pool, Rules, open_census

# In rough nanoseconds.
_LIST_COST = 1.5
_TEST_COST = 1.0
"""For one row and one filter."""
_NODE_COST = 30.0
"""To key and take a node that is then not read."""
_DEPTH_EXPONENT = 0.65
"""How the blocks that a search takes grow as fewer items are eligible."""
_MARKING_SHARE = 0.3
"""Of a walk's cost, the most to spend on marking the blocks that have eligible items."""
_ENOUGH_SAMPLED, _MOST_SAMPLED = 48, 1024
_GOLDEN = 2654435769


@routine
def _sampled_share(rules: Rules, pool: Pool) -> float:
    """The same rows serve every request, and so stay in the cache."""
    sampled = passed = 0
    while sampled < _MOST_SAMPLED and passed < _ENOUGH_SAMPLED:
        for lane in range(LANES):
            place = (sampled + lane) * _GOLDEN & 0xFFFFFFFF
            pool.lane_rows[lane] = place * rules.items.row_count >> 32
        passed += bit_count(eligible_lanes(rules, pool, (1 << LANES) - 1))
        sampled += LANES
    return (passed + 0.5) / sampled


@routine
def _list_rows(rules: Rules, scratch: Scratch, test: int) -> None:
    """List every row that may pass one `where` on colours."""
    tests, out, count = rules.color_tests, scratch.listed_rows, 0
    census, named = open_census(tests[test + 5]), tests[test + 2]
    for place in range(tests[test + 3], tests[test + 4]):
        color = rules.codes[place]
        if color < census.listed_count:
            rows, first = census.rows, census.starts[color]
            for entry in range(census.starts[color + 1] - first):
                out[count + entry] = rows[first + entry]
            count += census.starts[color + 1] - first
    for place in range(census.moved_count):
        out[count] = row = census.moved[place]
        count += not scratch.pool.named[named + census.built_codes[row]]
    for row in range(rules.items.vectors.built_count, rules.items.row_count):
        out[count] = row
        count += 1
    scratch.listed_count = count


@inline
def _mark_blocks(plan: Plan, scratch: Scratch) -> None:
    # Read once, since a store of a byte might change any of them for all that the compiler knows.
    homes, marks, rows = plan.main.homes, scratch.main.marks, scratch.listed_rows
    built_count = plan.rules.items.vectors.built_count
    for block in range(plan.main.block_count):
        marks[block] = 0
    for place in range(scratch.listed_count):
        if rows[place] < built_count:
            marks[homes[rows[place]]] = 1
    scratch.main.has_marks = scratch.main.has_few_marks = 1


@routine
def _hide_blocks(plan: Plan, scratch: Scratch) -> None:
    """For calibration: a node of a query's own copies would link straight to its answer."""
    layer, marks, pool = plan.main, scratch.main.marks, scratch.pool
    for block in range(layer.block_count):
        marks[block] = 1
    for place in range(pool.excluded_count):
        block = layer.homes[pool.excluded[place]]
        members = as_ints(address_of(layer.members, block * LANES))
        marks[block] = eligible_lanes(plan.rules, pool, known_lanes(plan.rules, pool, members)) != 0
    scratch.main.has_marks = 1


@routine
def should_scan(plan: Plan, scratch: Scratch) -> bool:
    """It also sets the hits that are due, and lists rows or marks blocks where that pays."""
    rules, pool, pace = plan.rules, scratch.pool, plan.pace
    live, narrowest, fewest, most, share = (
        max(rules.live_count, 1),
        -1,
        rules.live_count,
        plan.most,
        1.0,
    )
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        passing = count_passing(rules, test)
        most, share = min(most, passing), share * passing / live
        if rules.color_tests[test + 1] and passing < fewest:
            narrowest, fewest = test, passing
    pool.due = hits_due(rules, pool, most)
    scratch.listed_count, scratch.share = -1, 1.0
    scratch.main.has_marks = scratch.main.has_few_marks = 0
    if scratch.hidden_count > 1 and not plan.must_scan:
        _hide_blocks(plan, scratch)
    if pool.due == 0 or plan.listed_count >= 0 or not has_tests(rules):
        return bool(plan.must_scan) or pool.due == 0
    if rules.range_count + rules.tag_test_count and not plan.must_scan:
        share = min(share, _sampled_share(rules, pool))
    scratch.share = share
    test_cost = _TEST_COST * (1 + rules.color_test_count + rules.range_count + rules.tag_test_count)
    scan = fewest * test_cost + share * live * pace.distance_cost
    nodes = min(pace.expected_blocks * share**-_DEPTH_EXPONENT, plan.main.block_count * 1.0)
    walk = nodes * (_NODE_COST + LANES * test_cost + min(LANES * share, 1.0) * pace.block_cost)
    walk += 1.5 * pool.due * pace.distance_cost
    is_scan = bool(plan.must_scan) or scan <= walk
    written = rules.items.row_count - rules.items.vectors.built_count
    is_worth_listing = is_scan or (fewest + written) * _LIST_COST <= _MARKING_SHARE * walk
    if narrowest >= 0 and 2 * fewest <= live and is_worth_listing:
        _list_rows(rules, scratch, narrowest)
        if not is_scan:
            _mark_blocks(plan, scratch)
    return is_scan
