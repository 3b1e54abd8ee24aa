"""The scan of cells: test the rows of the nearest, and read only the codes that may count."""

import math

import numpy as np

from variegate.core.compiled.blocks import FULL_MASK, list_rows
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, bit_count, load, lowest_bit, store
from variegate.core.compiled.layout import SPAN_LENGTH, UNBOUNDED
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.ordering import limit_for
from variegate.core.compiled.structs import address_of, as_doubles, as_ints, as_longs
from variegate.core.graph.cell_kernels import blocks_of
from variegate.core.graph.estimates import distance_at, distances_at, estimate_gaps
from variegate.core.graph.layout import open_graph
from variegate.core.query.layout import BY_CELLS, Plan, Scratch
from variegate.core.query.planner import BLOCK_COST, find_effort
from variegate.core.query.row_search import estimate_listed
from variegate.core.query.termination import cell_gaps, cell_slack, key_unit, tired
from variegate.core.rules.eligibility import (
    field_codes,
    is_everyone_eligible,
    keep_eligible,
    test_count,
)
from variegate.core.rules.layout import BLOCKS_AT_ONCE
from variegate.core.rules.pool import bounds_colors, focus
from variegate.core.rules.scores import LARGEST_KEY, boost_of

_FEWEST_CELLS = 3
_ROWS_AT_ONCE = 256
_SCREEN_COST = 1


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
def _reach(scratch: Scratch, cell: int, slack: float) -> float:
    """How near an item of this cell may be, as a key but for its boost."""
    gap = scratch.cell_gaps[cell] - scratch.cell_spreads[cell] * slack
    return distance_at(scratch.estimator, gap) + scratch.pool.key_shift


@inline
def _skip_far_cells(plan: Plan, scratch: Scratch) -> None:
    """Those beyond `max_distance`, where a boost keeps that from bounding the keys."""
    slack = max(scratch.effort.slack, scratch.effort.near_slack)
    for cell in range(open_graph(plan.graph).cell_count):
        gap = scratch.cell_gaps[cell] - scratch.cell_spreads[cell] * slack
        if distance_at(scratch.estimator, gap) > plan.rules.max_distance:
            scratch.cell_lifts[cell] = -math.inf


@inline
def _screen(plan: Plan, scratch: Scratch, cell: int, first: int) -> None:
    """Drop the cell's listed rows that neither their boosts nor their colours' bounds can save."""
    rules, pool, listed = plan.rules, scratch.pool, scratch.frontier.seen
    rows, bounds, bound, kept = listed.numbers, pool.color_bounds, pool.bound, first
    reach = _reach(scratch, cell, cell_slack(rules, scratch))
    color_reach, is_capped = (
        _reach(scratch, cell, tired(scratch, scratch.effort.detour)),
        bounds_colors(rules),
    )
    codes = field_codes(rules, rules.caps[0]) if is_capped else rows
    if rules.boost.count:
        for place in range(first, listed.count):
            row = rows[kept] = rows[place]
            boost, color = boost_of(rules, row), codes[row] if is_capped else 0
            kept += (min(reach - boost, LARGEST_KEY) <= bound) & (
                (min(color_reach - boost, LARGEST_KEY) <= bounds[color])
                | (reach - boost <= pool.soft_bound)
            )
    elif reach <= pool.soft_bound:
        return
    else:
        least = np.float32(color_reach)
        for place in range(first, listed.count):
            row = rows[kept] = rows[place]
            kept += least <= bounds[codes[row]]
    pool.meter.other_cost += _SCREEN_COST * (listed.count - first)
    listed.count = kept


@routine
def _read_cells(plan: Plan, scratch: Scratch, count: int, pooled: int) -> tuple[int, int]:
    """Read those that are listed. Returns how many rows were tested, and how many passed."""
    rules, pool, graph, cells = plan.rules, scratch.pool, open_graph(plan.graph), scratch.cells
    listed, blocks, starts = scratch.frontier.seen, pool.cell_blocks, as_ints(cells.highs)
    place = tested = passed = 0
    while place < count and not is_halted(pool.meter):
        first, total = place, 0
        while place < count and total < BLOCKS_AT_ONCE // 2:
            own, own_count = blocks_of(graph, cells.numbers[place])
            own_count *= cells.lows[cells.numbers[place]] <= pool.bound
            for block in range(own_count):
                blocks[total + block] = own[block]
                tested += bit_count(own[block] & FULL_MASK)
            starts[place], place, total = total, place + 1, total + own_count
        starts[place] = total
        if not is_everyone_eligible(rules, pool):
            keep_eligible(rules, pool, blocks, total)
        pool.meter.other_cost += int(BLOCK_COST * (1 + test_count(rules)) * total)
        for one in range(first, place):
            before, own = listed.count, as_longs(address_of(blocks, starts[one]))
            rows = as_ints(address_of(listed.numbers, before))
            listed.count += list_rows(own, starts[one + 1] - starts[one], rows)
            passed += listed.count - before
            if rules.boost.count or pool.full_count:
                _screen(plan, scratch, cells.numbers[one], before)
            if listed.count >= _ROWS_AT_ONCE:
                estimate_listed(plan, scratch, pooled)
    estimate_listed(plan, scratch, pooled)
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
    _mark_pooled(scratch, pooled, 1)
    _find_lifts(plan, scratch)
    if rules.max_distance < rules.radius:
        _skip_far_cells(plan, scratch)
    while not is_halted(pool.meter):
        if passed > scratch.share * tested and not plan.effort:
            # More pass near the query than in the whole index, so its hits lie less deep.
            find_effort(plan, scratch, BY_CELLS, passed / tested, scratch.effort)
        scratch.log_cell_count = math.log(1.0 + taken + quota / 2)
        _key_cells(plan, scratch, cell_slack(rules, scratch))
        limit, count = limit_for(cells.lows, graph.cell_count, quota, pool.bound), 0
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
        for place in range(count):
            scratch.cell_lifts[cells.numbers[place]] = -math.inf
        more_tested, more_passed = _read_cells(plan, scratch, count, pooled)
        tested, passed, taken = tested + more_tested, passed + more_passed, taken + count
        quota = max(taken // 2, quota) if pool.bound < UNBOUNDED else 2 * taken
    _mark_pooled(scratch, pooled, 0)
