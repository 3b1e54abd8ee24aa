"""The walk: expand the nearest items a few at a time, and estimate all their new links at once.

That keeps many codes on their way from memory, which is what a search waits for.
"""

import math

import numpy as np

from variegate.core.compiled.blocks import list_rows
from variegate.core.compiled.item_structs import UNBOUNDED
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit, prefetch, store
from variegate.core.compiled.meter import UNLIMITED, cost_of, is_halted
from variegate.core.compiled.rough_sort import limit_for, take_least
from variegate.core.compiled.structs import Ints, address_of, as_floats, as_ints, as_longs
from variegate.core.graph.cell_kernels import blocks_of, list_near_cells
from variegate.core.graph.estimates import distance_at, distances_at, estimate_ranges, gap_at
from variegate.core.graph.graph_structs import DEGREE, open_graph
from variegate.core.graph.links import links_of
from variegate.core.query.search_structs import Frontier, Plan, Scratch
from variegate.core.query.termination import (
    cell_gaps,
    key_unit,
    reentry_count,
    reentry_slack,
    stretched,
    walk_limit,
)
from variegate.core.rules.eligibility import drop_ineligible, field_codes
from variegate.core.rules.penalty import is_soft
from variegate.core.rules.pool import admit, bounds_colors, bucket_of, focus, is_monotone
from variegate.core.rules.rule_structs import BUCKETS

_FEWEST_PICKS, _HITS_PER_PICK = 4, 4
_PLAIN_UNDER_A_CAP = DEGREE // 2
_OTHER_ENTRIES, _ITEMS_PER_ENTRY = 8, 4
_OFFERED_AT_ONCE = 256
# In rough nanoseconds, beyond an estimate's own cost.
_SEEN_COST, _EXPANSION_COST, _ROUND_COST = 8, 90, 200


@inline
def _visit(frontier: Frontier, rows: Ints, count: int, row_count: int) -> None:
    """List those not seen before. No link, and a row of a later version, count as `row_count`."""
    visited, seen, listed = frontier.visited, frontier.seen.numbers, frontier.seen.count
    for place in range(count):
        row = min(int(rows[place]) & 0xFFFFFFFF, row_count)
        before = visited[row >> 6]
        visited[row >> 6], seen[listed] = before | 1 << (row & 63), row
        listed += ~before >> (row & 63) & 1
    frontier.seen.count = listed


@inline
def _follow(frontier: Frontier, links: Ints, most: int, row_count: int) -> None:
    used = np.int32(0)
    for place in range(most):
        used = max(used, np.int32(place + 1 if links[place] >= 0 else 0))
    _visit(frontier, links, int(used), row_count)


@routine
def _offer(plan: Plan, scratch: Scratch, start: int, stop: int) -> None:
    """Queue the seen rows that may matter, and pool those of them that are eligible."""
    rules, pool, frontier = plan.rules, scratch.pool, scratch.frontier
    rows, lows, highs = frontier.seen.numbers, frontier.seen.lows, frontier.seen.highs
    heads, occupied, following = frontier.heads, frontier.occupied, frontier.following
    out, pivot, per_unit = pool.candidates, pool.pivot, pool.per_unit
    is_capped, tables = bounds_colors(rules), open_graph(plan.graph).links
    colors = field_codes(rules, rules.caps[0]) if is_capped else rows
    links = (tables[rules.caps[0] + 1] if is_capped else 0) or tables[0]
    for part in range(start, stop, _OFFERED_AT_ONCE):
        first = count = out.count
        gate, nearest = max(frontier.limit, pool.bound), frontier.nearest
        for lanes in range(part, min(part + _OFFERED_AT_ONCE, stop), LANES):
            mask = at_most(load(lows, lanes), gate) & (1 << min(stop - lanes, LANES)) - 1
            while mask:
                place, mask = lanes + lowest_bit(mask), mask & mask - 1
                row, low, high = rows[place], lows[place], highs[place]
                prefetch(address_of(colors, row * is_capped))
                prefetch(links + 4 * DEGREE * row)
                out.rows[count], out.lows[count], out.highs[count] = row, low, high
                # So that it is not offered again. Its best case is all that the queue needs.
                lows[place], highs[place] = math.inf, low
                bucket, count = bucket_of(pivot, per_unit, low), count + 1
                word, nearest = occupied[bucket >> 6], min(nearest, high * 1.0)
                following[place] = heads[bucket] if word >> (bucket & 63) & 1 else -1
                heads[bucket], occupied[bucket >> 6] = place, word | 1 << (bucket & 63)
        out.count, frontier.nearest = count, nearest
        drop_ineligible(rules, pool, first)
        if not is_monotone(rules):  # A later pass may want them, and none is offered twice.
            pool.bound = min(gate, rules.radius)
        admit(rules, pool, first)
        frontier.limit = walk_limit(rules, scratch)


@routine
def _estimate(plan: Plan, scratch: Scratch, first: int) -> None:
    seen, meter = scratch.frontier.seen, scratch.pool.meter
    rows, count = as_ints(address_of(seen.numbers, first)), seen.count - first
    lows, highs = as_floats(address_of(seen.lows, first)), as_floats(address_of(seen.highs, first))
    estimate_ranges(scratch.estimator, open_graph(plan.graph).codes, rows, count, lows, highs)
    meter.estimate_count += count
    meter.other_cost += _SEEN_COST * count + _ROUND_COST
    if not first:  # The nearest entries first, so that they set a limit that spares the rest.
        for spare in range(count, count + LANES):
            lows[spare] = math.inf
        gate = limit_for(lows, count, 2 * scratch.pool.wanted, scratch.pool.bound)
        scratch.frontier.limit = scratch.pool.bound = gate
        _offer(plan, scratch, 0, count)
    _offer(plan, scratch, first, seen.count)


@routine
def _visit_cell(plan: Plan, scratch: Scratch, place: int, most: int) -> None:
    """Up to `most` items of one of the listed cells."""
    blocks, count = blocks_of(open_graph(plan.graph), scratch.cells.numbers[place])
    rows = scratch.pool.order
    count = min(list_rows(blocks, min(count, most), rows), most)
    _visit(scratch.frontier, rows, count, plan.rules.items.row_count)


@inline
def _enter(plan: Plan, scratch: Scratch, nearest: int) -> None:
    """By all of each cell that may be the nearest, and by a few items of each of the next."""
    cells, keys = scratch.cells, scratch.cell_lifts
    for place in range(cells.count + LANES):
        keys[place] = cells.lows[place] if place < cells.count else math.inf
    for _ in range(cells.count):
        place = take_least(keys, cells.count, cells.highs[nearest] * 1.0)
        if place < 0:
            break
        _visit_cell(plan, scratch, place, UNLIMITED)
        cells.lows[place] = math.inf
    for _ in range(_OTHER_ENTRIES):
        place = take_least(keys, cells.count, UNBOUNDED)
        if place >= 0:
            _visit_cell(plan, scratch, place, _ITEMS_PER_ENTRY)


@routine
def _reenter(plan: Plan, scratch: Scratch) -> None:
    """By the near cells that lie within the bound: a query may have hits in several clusters."""
    graph, estimator, cells = open_graph(plan.graph), scratch.estimator, scratch.cells
    keys, radii, gaps = scratch.cell_lifts, scratch.cell_spreads, scratch.cell_gaps
    for place in range(cells.count):
        radii[place], gaps[place] = (
            graph.radii[cells.numbers[place]],
            gap_at(estimator, cells.lows[place]),
        )
    for first in range(0, cells.count, LANES):
        nearer, spreads = cell_gaps(graph, estimator, load(gaps, first), load(radii, first))
        store(keys, first, distances_at(estimator, nearer - spreads * reentry_slack(scratch)))
    for place in range(cells.count + LANES):
        keys[place] = (
            keys[place] if place < cells.count and cells.lows[place] < math.inf else math.inf
        )
    for _ in range(reentry_count(scratch)):
        place = take_least(keys, cells.count, scratch.pool.bound)
        if place < 0:
            break
        _visit_cell(plan, scratch, place, UNLIMITED)
    cells.count = 0


@routine
def start_walk(plan: Plan, scratch: Scratch) -> None:
    """`end_walk` must follow."""
    graph, frontier, pool = open_graph(plan.graph), scratch.frontier, scratch.pool
    estimator, row_count = scratch.estimator, plan.rules.items.row_count
    for word in range(BUCKETS // 64):
        frontier.occupied[word] = 0
    frontier.seen.count, frontier.nearest, frontier.rounds = 0, UNBOUNDED, 0
    frontier.limit = UNBOUNDED
    frontier.visited[row_count >> 6] |= 1 << (row_count & 63)
    for place in range(scratch.hidden_count):  # Their links would lead straight to the answer.
        row = as_longs(scratch.hidden_rows)[place]
        frontier.visited[row >> 6] |= 1 << (row & 63)
    nearest = list_near_cells(graph, estimator, scratch.cells)
    pool.meter.estimate_count += graph.region_count + scratch.cells.count
    gap = gap_at(estimator, scratch.cells.highs[nearest])
    focus(pool, distance_at(estimator, gap), key_unit(graph, estimator, gap))
    _enter(plan, scratch, nearest)
    linked = graph.linked_count[0]
    unlinked = as_ints(address_of(graph.unlinked, linked))
    _visit(frontier, unlinked, graph.unlinked_count - linked, row_count)
    _estimate(plan, scratch, 0)


@routine
def end_walk(plan: Plan, scratch: Scratch) -> None:
    visited, seen = scratch.frontier.visited, scratch.frontier.seen
    for place in range(seen.count):
        visited[seen.numbers[place] >> 6] = 0
    for place in range(scratch.hidden_count):
        visited[as_longs(scratch.hidden_rows)[place] >> 6] = 0
    visited[plan.rules.items.row_count >> 6] = seen.count = 0


@inline
def _pick(plan: Plan, scratch: Scratch, wanted: int, plain: Ints, colored: int) -> int:
    """Take the nearest rows within the limits from the queue, and ask for their links."""
    rules, pool, frontier = plan.rules, scratch.pool, scratch.frontier
    heads, occupied, seen = frontier.heads, frontier.occupied, frontier.seen
    last = bucket_of(pool.pivot, pool.per_unit, frontier.limit)
    # Until the pool is full, the way to a missing colour may lead through any other.
    has_detour, picked, word = bounds_colors(rules) and pool.edge < UNBOUNDED, 0, 0
    soft = pool.soft_bound
    soft = stretched(scratch.estimator, soft, scratch.effort.slack) if is_soft(rules) else soft
    while picked < wanted:
        while word <= last >> 6 and not occupied[word]:
            word += 1
        bucket = word * 64 + lowest_bit(occupied[word]) if word <= last >> 6 else BUCKETS
        if bucket > last:
            break
        place = heads[bucket]
        heads[bucket], row = frontier.following[place], seen.numbers[place]
        occupied[word] ^= int(heads[bucket] < 0) << (bucket & 63)
        if has_detour:
            bound = pool.color_bounds[field_codes(rules, rules.caps[0])[row]]
            bound = bound if bound > -UNBOUNDED / 2 else UNBOUNDED  # Filled by earlier pages.
            if seen.highs[place] > max(
                stretched(scratch.estimator, bound, scratch.effort.detour), soft
            ):
                continue
        if not picked:
            frontier.nearest_pick = seen.highs[place]
        frontier.picks[picked], picked = row, picked + 1
        prefetch(address_of(plain, row * DEGREE))
        if colored:
            prefetch(colored + 4 * DEGREE * row)
        prefetch((colored or address_of(plain, 0)) + 4 * DEGREE * row + 2 * DEGREE)
    return picked


@inline
def _skip_settled_colors(plan: Plan, scratch: Scratch, first: int) -> None:
    """Unlist new rows whose colour's last hit is far nearer than the rows that led to them."""
    rules, pool, frontier = plan.rules, scratch.pool, scratch.frontier
    floor = stretched(scratch.estimator, frontier.nearest_pick, -scratch.effort.detour)
    if pool.edge >= UNBOUNDED or pool.soft_bound >= floor:
        return
    rows, visited, kept = frontier.seen.numbers, frontier.visited, first
    colors, bounds = field_codes(rules, rules.caps[0]), pool.color_bounds
    for place in range(first, frontier.seen.count):
        rows[kept] = row = rows[place]
        bound = bounds[colors[row]]
        is_settled = (bound < floor) & (bound > -UNBOUNDED / 2)
        visited[row >> 6] ^= int(is_settled) << (row & 63)
        kept += not is_settled
    frontier.seen.count = kept


@routine
def walk(plan: Plan, scratch: Scratch) -> bool:
    """False if it gave up, or came to a dead end short of its hits."""
    rules, pool, frontier = plan.rules, scratch.pool, scratch.frontier
    tables, row_count = open_graph(plan.graph).links, rules.items.row_count
    plain, colored = as_ints(tables[0]), tables[rules.caps[0] + 1] if bounds_colors(rules) else 0
    beam = min(max(pool.wanted // _HITS_PER_PICK, _FEWEST_PICKS), LANES)
    if frontier.rounds:  # More hits are wanted than before.
        frontier.limit = walk_limit(rules, scratch)
        _offer(plan, scratch, 0, frontier.seen.count)
    while not is_halted(pool.meter) and cost_of(pool.meter) < scratch.effort.budget:
        frontier.rounds += 1
        picked = _pick(plan, scratch, min(beam, 2 * frontier.rounds), plain, colored)
        first = frontier.seen.count
        if not picked and scratch.cells.count and reentry_count(scratch):
            _reenter(plan, scratch)
        if not picked and frontier.seen.count == first:
            return pool.bound < UNBOUNDED
        for place in range(picked):
            row = frontier.picks[place]
            if colored:
                _follow(frontier, links_of(as_ints(colored), row), DEGREE, row_count)
                _follow(frontier, links_of(plain, row), _PLAIN_UNDER_A_CAP, row_count)
            else:
                _follow(frontier, links_of(plain, row), DEGREE, row_count)
        pool.meter.other_cost += _EXPANSION_COST * picked
        if colored and picked:
            _skip_settled_colors(plan, scratch, first)
        _estimate(plan, scratch, first)
    return False
