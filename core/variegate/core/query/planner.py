"""The planner: the cheapest route to the recall asked for, and its effort, by calibration's curves.

It runs in the kernel, as it must read the request's filters and each request has its own.
"""

import math

from variegate.core.compiled.blocks import FULL_MASK
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, bit_count
from variegate.core.compiled.structs import Doubles, address_of, as_doubles
from variegate.core.graph.graph_structs import open_graph
from variegate.core.query.search_structs import (
    BY_CELLS,
    BY_GRAPH,
    BY_SCAN,
    Effort,
    Plan,
    Scratch,
    open_effort,
)
from variegate.core.recall import curves
from variegate.core.recall.curves import COLUMNS, DETOUR, LOG_WORK, MARGIN, NEAR_SLACK, SLACK
from variegate.core.rules.census import count_passing, hits_due
from variegate.core.rules.eligibility import keep_eligible, test_count
from variegate.core.rules.penalty import is_soft
from variegate.core.rules.pool import bounds_colors
from variegate.core.rules.rule_structs import COLOR_TEST_SIZE, Pool, Rules, open_census

# In rough nanoseconds.
BLOCK_COST = 3.5
"""To list a block of rows, or to put it to one test."""
_LISTED_COST = 8.0
"""To list a row that may lie anywhere, or to put it to one test."""
_DEPTH_EXPONENT = 0.85
"""How a walk's work grows as fewer items are eligible."""
_LEAST_DEPTH = 8
"""A bound that rests on fewer candidates says little of what else is near."""
_PATIENCE = 3.0
"""A walk gives up at this many times what the cells should cost."""
_LEAST_WALK_MISS = 0.001
"""A graph may have items that no walk reaches, and calibration cannot see so few."""
_SAMPLED_AT_ONCE, _ENOUGH_PASSED, _MOST_SAMPLED = 32, 48, 256
_SAMPLED_RUN = 4
_GOLDEN = 2654435769


@routine
def _add_curve(plan: Plan, curve: int, k: int, weight: float, sums: Doubles) -> None:
    """Add `weight` times its values for this k and the plan's miss. Fewer misses extrapolate."""
    level = 0
    while level < len(curves.K_LEVELS) - 2 and k >= curves.K_LEVELS[level + 1]:
        level += 1
    lower, upper = curves.K_LEVELS[level], curves.K_LEVELS[level + 1]
    beyond = math.log(min(k, upper) / lower) / math.log(upper / lower)
    at_miss = max(math.log2(curves.MISS_LEVELS[0] / plan.miss), 0.0)
    step = min(int(at_miss), len(curves.MISS_LEVELS) - 2)
    for corner in range(4):
        along_k, along_miss = corner >> 1, corner & 1
        share = weight * (beyond if along_k else 1.0 - beyond)
        share *= at_miss - step if along_miss else step + 1 - at_miss
        first = (curve * len(curves.K_LEVELS) + level + along_k) * len(curves.MISS_LEVELS)
        for column in range(COLUMNS):
            sums[column] += share * plan.curves[(first + step + along_miss) * COLUMNS + column]


@inline
def _misses_spread(rules: Rules) -> bool:
    """Whether one missed item can displace several hits. Separation's curves serve all these."""
    return rules.crowd_limit > 0 or rules.cap_count > 1


@inline
def _walk_curves(plan: Plan, k: int, share: float, sums: Doubles) -> None:
    rules, lower, upper, part = plan.rules, curves.WALK, curves.WALK, 0.0
    if _misses_spread(rules):
        lower = curves.SEPARATED_WALK
    elif bounds_colors(rules) and rules.caps[1] < k:
        limit, lower = rules.caps[1], curves.FIELDS + curves.PER_FIELD * rules.caps[0]
        if limit <= curves.LOOSE_CAP:
            upper, part = lower + 1, math.log(limit) / math.log(min(curves.LOOSE_CAP, k))
        else:
            lower, part = (
                lower + 1,
                math.log(limit / curves.LOOSE_CAP) / math.log(k / curves.LOOSE_CAP),
            )
    _add_curve(plan, lower, k, 1.0 - part, sums)
    _add_curve(plan, upper, k, part, sums)
    if is_soft(rules):  # The answer may be the capped one, the plain one, or any between.
        _add_curve(plan, curves.WALK, k, 1.0, as_doubles(address_of(sums, COLUMNS)))
        sums[SLACK] = max(sums[SLACK], sums[COLUMNS + SLACK])
    sums[LOG_WORK] -= _DEPTH_EXPONENT * math.log(share)


@inline
def _cell_curves(plan: Plan, k: int, share: float, sums: Doubles) -> None:
    """A filter, a rule and a boost are each measured alone.

    Together they get all the slack that each adds, but only the most that one saves.
    """
    rules, change = plan.rules, as_doubles(address_of(sums, COLUMNS))
    _add_curve(plan, curves.CELLS, k, 1.0, sums)
    plain_slack, plain_work, saved = sums[SLACK], sums[LOG_WORK], 0.0
    for kind in range(3):
        lower, upper, part = curves.CELLS, curves.CELLS, 1.0
        if kind == 0:
            place = min(math.log(share) / math.log(curves.SHARE_STEP), 2.0)
            lower += min(int(place), 1)
            upper, part = lower + 1, place - (lower - curves.CELLS)
        elif kind == 1 and rules.boost.count:
            upper = curves.BOOSTED_CELLS
        elif kind == 2 and _misses_spread(rules):
            upper = curves.SEPARATED_CELLS
        elif kind == 2 and bounds_colors(rules) and rules.caps[1] < k:
            upper = curves.FIELDS + curves.PER_FIELD * rules.caps[0] + 2
            part = 1.0 - math.log(rules.caps[1]) / math.log(k)
        if upper != curves.CELLS and (part or lower != curves.CELLS):
            change[SLACK], change[LOG_WORK] = -plain_slack, -plain_work
            _add_curve(plan, lower, k, 1.0 - part, change)
            _add_curve(plan, upper, k, part, change)
            sums[SLACK] += max(change[SLACK], 0.0)
            sums[LOG_WORK] += change[LOG_WORK]
            saved = saved if kind == 2 and is_soft(rules) else min(saved, change[SLACK])
    sums[SLACK] += saved


@routine
def find_effort(plan: Plan, scratch: Scratch, route: int, share: float, effort: Effort) -> None:
    """For a route, where `share` of the items pass the filters."""
    sums, k = scratch.sums, scratch.pool.due
    for column in range(2 * COLUMNS):
        sums[column] = 0.0
    if route == BY_GRAPH:
        _walk_curves(plan, k, share, sums)
    else:
        _cell_curves(plan, k, share, sums)
    effort.route, effort.slack, effort.near_slack = route, sums[SLACK], sums[NEAR_SLACK]
    effort.detour, effort.margin = sums[DETOUR], sums[MARGIN]
    effort.work = math.exp(sums[LOG_WORK]) * max(k / curves.K_LEVELS[-1], 1.0)


@routine
def _sampled_share(rules: Rules, pool: Pool) -> float:
    """The same rows serve every request, and so stay in the cache."""
    blocks, run = pool.blocks, min(_SAMPLED_RUN, rules.items.row_count)
    sampled = passed = 0
    while sampled < _MOST_SAMPLED and passed < _ENOUGH_PASSED:
        for place in range(_SAMPLED_AT_ONCE):
            row = ((sampled + place) * _GOLDEN & 0xFFFFFFFF) * (rules.items.row_count - run) >> 32
            blocks[place] = row - row % run << LANES | (1 << run) - 1
        keep_eligible(rules, pool, blocks, _SAMPLED_AT_ONCE)
        for place in range(_SAMPLED_AT_ONCE):
            passed += bit_count(blocks[place] & FULL_MASK)
        sampled += _SAMPLED_AT_ONCE
    return min((passed + 0.5) / (sampled * run), 1.0)


@routine
def _list_rows(rules: Rules, scratch: Scratch, test: int) -> None:
    """List, once each, the rows that may pass one `where` on colours; or else `only_ids`."""
    tests, out, count = rules.color_tests, scratch.frontier.seen.numbers, 0
    if test < 0:
        for place in range(rules.only_count):
            out[place] = rules.only[place]
        scratch.listed_count = rules.only_count
        return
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
        is_listed = row < census.starts[census.listed_count]
        count += not (is_listed and scratch.pool.named[named + census.listed_codes[row]])
    scratch.listed_count = count


@inline
def _choose_route(plan: Plan, scratch: Scratch) -> None:
    """The cells' effort ends up in `other_effort` too, for a walk that gives up."""
    rules, graph, effort, cells = (
        plan.rules,
        open_graph(plan.graph),
        scratch.effort,
        scratch.other_effort,
    )
    find_effort(plan, scratch, BY_CELLS, scratch.share, cells)
    if not rules.boost.count and plan.miss >= _LEAST_WALK_MISS:
        find_effort(plan, scratch, BY_GRAPH, scratch.share, effort)
        unlinked = graph.unlinked_count - graph.linked_count[0]
        effort.work += unlinked * (scratch.pool.meter.estimate_cost + _LISTED_COST)
        effort.budget = _PATIENCE * cells.work
        if effort.work < cells.work:
            return
    copy_effort(cells, effort)


@inline
def copy_effort(source: Effort, target: Effort) -> None:
    target.route, target.slack, target.near_slack = source.route, source.slack, source.near_slack
    target.detour, target.margin = source.detour, source.margin
    target.work, target.budget = source.work, source.budget


@routine
def plan_search(plan: Plan, scratch: Scratch) -> None:
    """Set the hits that are due and the effort, and list the rows of a narrow filter."""
    rules, pool, effort = plan.rules, scratch.pool, scratch.effort
    live, narrowest, fewest, share = max(rules.live_count, 1), -1, rules.live_count, 1.0
    most = plan.most
    if rules.has_only:
        most, fewest, share = min(most, rules.only_count), rules.only_count, rules.only_count / live
    for test in range(0, COLOR_TEST_SIZE * rules.color_test_count, COLOR_TEST_SIZE):
        passing = count_passing(rules, test)
        most, share = min(most, passing), share * passing / live
        if rules.color_tests[test + 1] and passing < fewest:
            narrowest, fewest = test, passing
    pool.due, scratch.listed_count = hits_due(rules, pool, most), -1
    scratch.depth = pool.due
    effort.route, effort.work, effort.margin = BY_SCAN, live * BLOCK_COST, 0.0
    if pool.due == 0 or plan.listed_count >= 0:
        return
    if not plan.must_scan:
        if pool.due == plan.most < _LEAST_DEPTH:
            scratch.depth = max(hits_due(rules, pool, min(_LEAST_DEPTH, fewest)), pool.due)
        is_sampled = rules.range_count + rules.tag_test_count > 0
        scratch.share = min(share, _sampled_share(rules, pool)) if is_sampled else share
        if plan.effort:
            copy_effort(open_effort(plan.effort), effort)
            copy_effort(effort, scratch.other_effort)
            return
        _choose_route(plan, scratch)
    if narrowest >= 0:
        fewest += open_census(rules.color_tests[narrowest + 5]).moved_count
    if narrowest >= 0 or rules.has_only:
        # Few of a narrow filter's rows are near, so most cells would have to be tested.
        tested = min(live, curves.K_LEVELS[1] * pool.due / share) * BLOCK_COST
        if hits_due(rules, pool, pool.due + 1) <= pool.due:
            tested = 2 * live * BLOCK_COST  # Every colour must be filled, from however far.
        if fewest * _LISTED_COST * (1 + test_count(rules)) <= max(effort.work, tested):
            _list_rows(rules, scratch, narrowest)
            effort.route = BY_SCAN
