"""The scan of cells: test the rows of the nearest, and read only the codes that may count."""

import math

from variegate.core.compiled.blocks import (
    FULL_MASK,
    list_rows,
    looked_up,
    narrowed,
    prefetch_block,
    store_lanes,
    store_rows,
    weighted_sums,
)
from variegate.core.compiled.item_structs import SPAN_LENGTH, UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import (
    LANES,
    at_most,
    bit_count,
    larger,
    load,
    lowest_bit,
    prefetch,
    smaller,
    store,
)
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.rough_sort import least_of, limit_for
from variegate.core.compiled.structs import (
    Longs,
    address_of,
    as_doubles,
    as_floats,
    as_ints,
)
from variegate.core.graph.cell_kernels import blocks_of
from variegate.core.graph.estimates import distance_at, distances_at, estimate_gaps
from variegate.core.graph.graph_structs import open_graph
from variegate.core.query.planner import BLOCK_COST, find_effort
from variegate.core.query.row_search import estimate_listed
from variegate.core.query.search_structs import BY_CELLS, Plan, Scratch
from variegate.core.query.termination import (
    adjusted,
    cell_bound,
    cell_gaps,
    cell_slack,
    key_unit,
    note_progress,
)
from variegate.core.rules.eligibility import (
    field_codes,
    is_everyone_eligible,
    keep_eligible,
    test_count,
)
from variegate.core.rules.pool import focus
from variegate.core.rules.rule_structs import BLOCKS_AT_ONCE
from variegate.core.rules.scores import LARGEST_KEY

_FEWEST_CELLS = 3
_ROWS_AT_ONCE = 512
_CELL_COST = 8
_SCREENED_FIRST, _WORTH_SCREENING = 256, 3
"""After so many rows of a round, colours are looked up only while that spares one in so many."""
_COLOR_COST = 3
"""In tests of a block."""


@routine
def _find_lifts(plan: Plan, scratch: Scratch) -> None:
    graph, boost, lifts = open_graph(plan.graph), plan.rules.boost, scratch.cell_lifts
    count, shift, most = graph.cell_count, scratch.pool.key_shift, scratch.pool.waiting_scores
    for cell in range(count):
        most[cell] = 0.0
    for term in range(boost.count):
        pairs, weight = as_doubles(graph.extremes[boost.fields[term]]), boost.weights[term]
        for cell in range(count):
            most[cell] += weight * pairs[2 * cell + (weight > 0.0)]
    for cell in range(count):
        lift = most[cell] - shift
        lift = max(lift, -LARGEST_KEY) if lift < LARGEST_KEY else LARGEST_KEY
        lifts[cell] = lift if graph.spans[cell] & SPAN_LENGTH else -math.inf
    for spare in range(count, count + LANES):
        lifts[spare] = -math.inf


@routine
def start_cells(plan: Plan, scratch: Scratch) -> None:
    graph, estimator, cells = open_graph(plan.graph), scratch.estimator, scratch.cells
    gaps, count = scratch.cell_gaps, graph.cell_count
    for cell in range(count):
        cells.numbers[cell] = cell
    estimate_gaps(estimator, graph.centroids, cells.numbers, count, gaps)
    scratch.pool.meter.estimate_count += count
    scratch.pool.meter.other_cost += _CELL_COST * count
    for first in range(0, count, LANES):
        nearer, spreads = cell_gaps(graph, estimator, load(gaps, first), load(graph.radii, first))
        store(gaps, first, nearer)
        store(scratch.cell_spreads, first, spreads)


@inline
def _key_cells(plan: Plan, scratch: Scratch, slack: float) -> None:
    for first in range(0, open_graph(plan.graph).cell_count, LANES):
        gaps = load(scratch.cell_gaps, first) - load(scratch.cell_spreads, first) * slack
        keys = distances_at(scratch.estimator, gaps) - load(scratch.cell_lifts, first)
        store(scratch.cells.lows, first, keys)


@inline
def _row_count(blocks: Longs, count: int) -> int:
    total = 0
    for place in range(count):
        total += bit_count(blocks[place] & FULL_MASK)
    return total


@inline
def _skip_far_cells(plan: Plan, scratch: Scratch) -> None:
    """Those beyond `max_distance`, but never the nearest few."""
    count, effort = open_graph(plan.graph).cell_count, scratch.effort
    slack, gap = adjusted(scratch, max(effort.slack, effort.near_slack)), math.inf
    for cell in range(count):
        gap = min(gap, scratch.cell_gaps[cell] * 1.0)
    farthest = max(plan.rules.max_distance, distance_at(scratch.estimator, gap))
    for cell in range(count):
        if _reach(scratch, cell, slack) > farthest:
            scratch.cells.lows[cell] = math.inf


@inline
def _reach(scratch: Scratch, cell: int, slack: float) -> float:
    """How near an item of this cell may be, but for its boost."""
    gap = scratch.cell_gaps[cell] - scratch.cell_spreads[cell] * slack
    return distance_at(scratch.estimator, gap)


@inline
def _list_screened(
    plan: Plan, scratch: Scratch, cell: int, start: int, stop: int, total: int, bound: float
) -> None:
    """List those of a cell's rows that their boosts and their colours' bounds leave a chance."""
    rules, pool, listed, boost = plan.rules, scratch.pool, scratch.frontier.seen, plan.rules.boost
    rows, lifts, at = listed.numbers, as_floats(scratch.frontier.following), listed.count
    reach, soft = _reach(scratch, cell, cell_slack(rules, scratch)), pool.soft_bound
    least_lift = reach - bound
    color_reach = _reach(scratch, cell, adjusted(scratch, scratch.effort.detour))
    most_lift = scratch.cell_lifts[cell]
    by_color = pool.full_count > 0 and color_reach - most_lift > max(
        pool.best, scratch.nearest_cell
    )
    by_color &= scratch.screening_gain > 0
    codes, bounds = field_codes(rules, rules.caps[0]) if by_color else rows, pool.color_bounds
    numbers, fields, weights, terms = rules.items.numbers, boost.fields, boost.weights, boost.count
    shift, gain = pool.key_shift, scratch.screening_gain
    blocks = pool.cell_blocks
    for place in range(start, stop):
        for term in range(terms):
            prefetch_block(numbers[fields[term]], blocks, place, total)
        block = blocks[place]
        own = weighted_sums(numbers, fields, weights, terms, block, -shift)
        own = smaller(larger(own, -LARGEST_KEY), LARGEST_KEY)
        block = narrowed(block, at_most(least_lift, own))
        if by_color and block & FULL_MASK:
            before = bit_count(block & FULL_MASK)
            has_room = at_most(color_reach - own, looked_up(bounds, codes, block))
            block = narrowed(block, has_room | at_most(reach - own, soft))
            gain += _WORTH_SCREENING * (before - bit_count(block & FULL_MASK)) - before
        store_rows(rows, at, block)
        store_lanes(lifts, at, block, own)
        at += bit_count(block & FULL_MASK)
    listed.count, scratch.screening_gain = at, gain
    pool.meter.other_cost += int(BLOCK_COST * (1 + terms + _COLOR_COST * by_color) * (stop - start))


@routine
def _read_cells(plan: Plan, scratch: Scratch, count: int, pooled: int) -> tuple[int, int]:
    """Read those that are listed. Returns how many rows were tested, and how many passed."""
    rules, pool, graph, cells = plan.rules, scratch.pool, open_graph(plan.graph), scratch.cells
    listed, blocks, starts = scratch.frontier.seen, pool.cell_blocks, as_ints(cells.highs)
    place = tested = passed = 0
    while place < count and not is_halted(pool.meter):
        first, total, bound = place, 0, cell_bound(rules, scratch)
        while place < count and total < BLOCKS_AT_ONCE // 2:
            own, own_count = blocks_of(graph, cells.numbers[place])
            prefetch(address_of(blocks_of(graph, cells.numbers[min(place + 8, count - 1)])[0], 0))
            own_count *= cells.lows[cells.numbers[place]] <= bound
            for block in range(own_count):
                blocks[total + block] = own[block]
            starts[place], place, total = total, place + 1, total + own_count
        starts[place], tested = total, tested + _row_count(blocks, total)
        if not is_everyone_eligible(rules, pool):
            keep_eligible(rules, pool, blocks, total)
        pool.meter.other_cost += int(BLOCK_COST * (1 + test_count(rules)) * total)
        passing = _row_count(blocks, total)
        passed += passing
        if rules.boost.count or (
            pool.full_count and scratch.screening_gain > 0 and passing > total
        ):
            for one in range(first, place):
                start, stop = starts[one], starts[one + 1]
                _list_screened(plan, scratch, cells.numbers[one], start, stop, total, bound)
                if listed.count >= _ROWS_AT_ONCE:
                    estimate_listed(plan, scratch, pooled)
                    bound = cell_bound(rules, scratch)
        else:
            listed.count += list_rows(
                blocks, total, as_ints(address_of(listed.numbers, listed.count))
            )
        if listed.count >= _ROWS_AT_ONCE:
            estimate_listed(plan, scratch, pooled)
    estimate_listed(plan, scratch, pooled)
    for place in range(count):
        scratch.cell_lifts[cells.numbers[place]] = -math.inf
    return tested, passed


@inline
def _mark_pooled(scratch: Scratch, count: int, bit: int) -> None:
    visited, rows = scratch.frontier.visited, scratch.pool.candidates.rows
    for place in range(count):
        row = rows[place]
        visited[row >> 6] = (visited[row >> 6] | 1 << (row & 63)) * bit


@routine
def scan_cells(plan: Plan, scratch: Scratch) -> None:
    """In rounds, each of half as many cells as all before it. The pool may have rows already."""
    rules, pool, graph, cells = plan.rules, scratch.pool, open_graph(plan.graph), scratch.cells
    pooled, tested, passed, taken = pool.candidates.count, 0, 0, 0
    quota = int(pool.wanted * graph.cell_count / (scratch.share * rules.live_count)) + _FEWEST_CELLS
    recent, marked, taken_at_mark = pooled, pooled, 0
    _mark_pooled(scratch, pooled, 1)
    _find_lifts(plan, scratch)
    _key_cells(plan, scratch, 0.0)
    scratch.nearest_cell = least_of(cells.lows, graph.cell_count)
    while not is_halted(pool.meter):
        if passed > scratch.share * tested and not plan.effort:
            # More pass near the query than in the whole index, so its hits lie less deep.
            find_effort(plan, scratch, BY_CELLS, passed / tested, scratch.effort)
        scratch.screening_gain = _SCREENED_FIRST
        note_progress(scratch, taken + quota / 2, recent)
        _key_cells(plan, scratch, cell_slack(rules, scratch))
        if rules.max_distance < rules.radius:
            _skip_far_cells(plan, scratch)
        limit, count = limit_for(cells.lows, graph.cell_count, quota, cell_bound(rules, scratch)), 0
        for first in range(0, graph.cell_count, LANES):
            mask = at_most(load(cells.lows, first), limit)
            while mask:
                cell, mask = first + lowest_bit(mask), mask & mask - 1
                cells.numbers[count], count = cell, count + 1
        if not count:
            break
        if not pool.candidates.count:
            cell = cells.numbers[0]
            gap = scratch.cell_gaps[cell] * 1.0
            pivot = distance_at(scratch.estimator, gap) - scratch.cell_lifts[cell] * (
                abs(scratch.cell_lifts[cell]) < 16.0 * key_unit(graph, scratch.estimator, gap)
            )
            focus(pool, pivot, key_unit(graph, scratch.estimator, gap))
        more_tested, more_passed = _read_cells(plan, scratch, count, pooled)
        tested, passed, taken = tested + more_tested, passed + more_passed, taken + count
        if 4 * taken >= 5 * taken_at_mark:  # So that a short last round is not judged alone.
            recent, marked, taken_at_mark = marked, pool.candidates.count, taken
        quota = max(taken // 2, quota) if pool.bound < UNBOUNDED else 2 * taken
    _mark_pooled(scratch, pooled, 0)
