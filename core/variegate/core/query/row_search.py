"""The scan of rows: all of them or a list, by their vectors or by their codes."""

import numpy as np

from variegate.core.compiled.distance import distance_before, prefetch_row, rows_ahead
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.structs import address_of, as_floats, as_ints
from variegate.core.graph.estimates import estimate_ranges
from variegate.core.graph.graph_structs import open_graph
from variegate.core.query.search_structs import Plan, Scratch
from variegate.core.rules.eligibility import drop_ineligible, eligible_between
from variegate.core.rules.pool import admit, focus, is_monotone
from variegate.core.rules.rule_structs import Pool, Rules

_ROWS_AT_ONCE = 256
_ROW_COST = 3


@routine
def estimate_listed(plan: Plan, scratch: Scratch, pooled: int) -> None:
    """Pool the eligible rows in `seen`, and empty it. `pooled` rows are marked as visited.

    Under a boost, `following` has what it takes off each one's key.
    """
    rules, pool, listed = plan.rules, scratch.pool, scratch.frontier.seen
    rows, lows, highs, count = listed.numbers, listed.lows, listed.highs, listed.count
    estimate_ranges(scratch.estimator, open_graph(plan.graph).codes, rows, count, lows, highs)
    out, visited = pool.candidates, scratch.frontier.visited
    first = kept = out.count
    lifts, bound = as_floats(scratch.frontier.following), pool.bound
    for lanes in range(0, count, LANES):
        keys = load(lows, lanes) - load(lifts, lanes) if rules.boost.count else load(lows, lanes)
        mask = at_most(keys, bound) & (1 << min(count - lanes, LANES)) - 1
        while mask:
            place, mask = lanes + lowest_bit(mask), mask & mask - 1
            row = rows[place]
            out.rows[kept], out.lows[kept], out.highs[kept] = row, lows[place], highs[place]
            kept += not (pooled and visited[row >> 6] >> (row & 63) & 1)
    out.count, listed.count = kept, 0
    pool.meter.estimate_count += count
    pool.meter.other_cost += _ROW_COST * count
    admit(rules, pool, first)


@inline
def _measure(rules: Rules, pool: Pool, first: int) -> None:
    vectors, out = rules.items.vectors, pool.candidates
    rows, stop, ahead = out.rows, out.count, rows_ahead(vectors)
    for place in range(first, min(first + ahead, stop)):
        prefetch_row(vectors, rows[place])
    for place in range(first, stop):
        following = rows[min(place + ahead, stop - 1)]
        out.lows[place] = distance_before(vectors, rows[place], pool.probe, following)
        out.highs[place] = out.lows[place]
    pool.meter.distance_count += stop - first


@inline
def _focus_on_first(pool: Pool) -> None:
    least, total, highs = np.inf, 0.0, pool.candidates.highs
    for place in range(pool.candidates.count):
        least, total = min(least, highs[place] * 1.0), total + highs[place]
    focus(pool, least, 0.25 * (total / pool.candidates.count - least))


@routine
def scan_rows(plan: Plan, scratch: Scratch, by_codes: bool) -> None:
    rules, pool, out = plan.rules, scratch.pool, scratch.pool.candidates
    listed, total = scratch.frontier.seen.numbers, scratch.listed_count
    if plan.listed_count >= 0:
        listed, total = plan.listed_rows, plan.listed_count
    is_listed, total = total >= 0, total if total >= 0 else rules.items.row_count
    pool.measured = not by_codes
    if not is_monotone(rules):
        pool.wanted = total + 1  # No bound holds, so every row is kept.
    for start in range(0, total, _ROWS_AT_ONCE):
        if is_halted(pool.meter):
            return
        first, count = out.count, min(_ROWS_AT_ONCE, total - start)
        rows = as_ints(address_of(out.rows, first))
        if is_listed:
            for place in range(count):
                rows[place] = listed[start + place]
            out.count += count
            drop_ineligible(rules, pool, first)
        else:
            out.count += eligible_between(rules, pool, start, start + count, rows)
        if by_codes:
            lows, highs = address_of(out.lows, first), address_of(out.highs, first)
            codes, count = open_graph(plan.graph).codes, out.count - first
            estimate_ranges(
                scratch.estimator, codes, rows, count, as_floats(lows), as_floats(highs)
            )
            pool.meter.estimate_count += count
        else:
            _measure(rules, pool, first)
        if out.count and not first:
            _focus_on_first(pool)
        admit(rules, pool, first)
        pool.meter.other_cost += _ROW_COST * _ROWS_AT_ONCE
