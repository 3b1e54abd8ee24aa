"""The seam: move candidates from a source into the rules' pool, until the rules have enough.

All that passes is rows with ranges of distance one way, and bounds the other.
"""

import math

from variegate.core.compiled.code_dots import block_bytes
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import LANES, prefetch
from variegate.core.compiled.layout import UNBOUNDED
from variegate.core.compiled.meter import is_halted
from variegate.core.compiled.structs import address, as_ints
from variegate.core.query.layout import Plan, Scratch
from variegate.core.rules.census import room_for
from variegate.core.rules.eligibility import has_tests, offer_eligible
from variegate.core.rules.pool import (
    admit,
    drop_ineligible,
    is_monotone,
    may_refuse_blocks,
    prefetch_block,
    tighten,
    wants_block,
)
from variegate.core.rules.walk import FIRST_WALK, walk
from variegate.core.sources.blocks import limit_of_best, offer_lanes, read_blocks, requeue
from variegate.core.sources.cells import has_loose_blocks, queue_cells, score_centroids
from variegate.core.sources.graph import open_graph, queue_nodes
from variegate.core.sources.layout import Cursor, Effort, Layer, open_layer
from variegate.core.sources.listed import measure, offer_rows
from variegate.core.sources.trust import begin, deepen, slack, trusted

_ROWS_PER_ROUND = 256
_FEWEST_BLOCKS = 16
_SCREENED_FIRST, _WORTH_SCREENING = 12, 4
"""After so many blocks of a round, screening goes on only while it spares one in so many."""
_SMALLEST_SCREENED = 1024
"""A block of fewer bytes is read about as soon as its colours are."""
_SCREEN_AHEAD = 4
_TIGHTEN_AFTER = 8
"""The bounds would hardly move for fewer new rows than one in so many."""
_DEPTH_CREDIT = 0.85
"""A filter that passes one item in e counts as asking for e to this power times the hits."""
_HOLE_COST, _DEEPEST_HOLE = 0.65, 3.0
"""A hole of e times as many items as hits counts as asking for e to this power fewer hits."""
_THINNING_DOUBT = 1.4
"""The share that passes is only sampled, so this many times the refusals expected are no hole."""
_GRAPH, _LOOSE, _LIGHT = 0, 1, 2
"""A stream is one source of one layer: `_GRAPH` or `_LOOSE`, plus `_LIGHT` for that layer."""


@routine
def gather_rows(plan: Plan, scratch: Scratch) -> None:
    rules, pool, candidates = plan.rules, scratch.pool, scratch.pool.candidates
    listed, total = scratch.listed_rows, scratch.listed_count
    if plan.listed_count >= 0:
        listed, total = plan.listed_rows, plan.listed_count
    is_listed, total = total >= 0, total if total >= 0 else rules.items.row_count
    pool.measured, crowded = 1, 2 * pool.due
    for start in range(0, total, _ROWS_PER_ROUND):
        if is_halted(pool.meter):
            return
        first, stop = candidates.count, min(start + _ROWS_PER_ROUND, total)
        rest = start if is_listed else offer_eligible(rules, pool, start, stop)
        untested = candidates.count
        offer_rows(listed, is_listed, rest, stop, candidates)
        drop_ineligible(rules, pool, untested)
        measure(rules.items.vectors, pool.probe, pool.meter, candidates, first)
        admit(rules, pool, first, 0)
        pool.meter.other_cost += 3 * _ROWS_PER_ROUND
        if is_monotone(rules) and candidates.count > crowded:
            tighten(rules, pool)
            crowded = 2 * max(candidates.count, pool.due)


@routine
def _open(
    plan: Plan, scratch: Scratch, cursor: Cursor, layer: Layer, extremes: int, effort: Effort
) -> int:
    """Start on a layer. Returns a bit for each source that it has."""
    cursor.layer, cursor.boost, cursor.extremes = (
        address(layer),
        address(plan.rules.boost),
        extremes,
    )
    score_centroids(layer, scratch.pool.probe, cursor.cell_scores)
    scratch.pool.meter.estimate_count += layer.cell_count
    begin(cursor, scratch.pool.probe, effort)
    if layer.group_count:
        open_graph(cursor, scratch.queue)
    return int(layer.group_count > 0) << _GRAPH | int(has_loose_blocks(layer)) << _LOOSE


@routine
def _screen(plan: Plan, scratch: Scratch, first: int, luck: float, side: int) -> None:
    """Take out of the queue the blocks whose items are all ineligible, or of full colours."""
    rules, pool, queue, kept = plan.rules, scratch.pool, scratch.queue, first
    members, last, is_worth_it = queue.members, queue.count - 1, True
    for place in range(first, min(first + 2 * _SCREEN_AHEAD, last + 1)):
        prefetch(members[place])
    for place in range(first, last + 1):
        is_wanted = True
        if is_worth_it and queue.keys[place] < UNBOUNDED:
            prefetch(members[min(place + 2 * _SCREEN_AHEAD, last)])
            prefetch_block(rules, as_ints(members[min(place + _SCREEN_AHEAD, last)]))
            best = max(queue.keys[place] - queue.lifts[place] - luck, -0.5 * UNBOUNDED)
            is_wanted = wants_block(rules, pool, as_ints(members[place]), best, side)
            if (
                not is_wanted
                and has_tests(rules)
                and queue.keys[place] - queue.lifts[place] < pool.bound
            ):
                scratch.refused += LANES // 2
            done = place - first
            is_worth_it = done < _SCREENED_FIRST or _WORTH_SCREENING * (place - kept) >= done
        requeue(queue, place, kept)
        kept += is_wanted
    pool.meter.other_cost += 2 * LANES * (queue.count - kept)
    queue.count = kept


@routine
def _read(plan: Plan, scratch: Scratch, stream: int, bound: float, quota: int, side: int) -> bool:
    """Read the next blocks of one stream into the queue. False once it has none within `bound`."""
    cursor, queue = scratch.light if stream & _LIGHT else scratch.main, scratch.queue
    trust, first = cursor.loose if stream & _LOOSE else cursor.graph, queue.count
    if stream & _LOOSE:
        more = queue_cells(cursor, queue, bound, quota)
    else:
        more = queue_nodes(cursor, queue, bound, quota)
    layer = open_layer(cursor.layer)
    pays = has_tests(plan.rules) or block_bytes(layer.width, layer.bits) >= _SMALLEST_SCREENED
    if pays and queue.count > first and may_refuse_blocks(plan.rules, scratch.pool):
        _screen(plan, scratch, first, slack(trust), side)
    read_blocks(layer, queue, trust, first, plan.pace.effort.margin, bound)
    return more and not is_halted(queue.meter)


@routine
def _note_refusals(scratch: Scratch, offered: int, passed: int) -> None:
    """Filters that thin out all items alike make a search deeper, and less reach serves.

    Where they or deletions have taken the query's own neighbourhood, it needs more.
    """
    scratch.refused += offered - passed
    scratch.passed += passed
    if scratch.refused == 0 or scratch.hidden_count:
        return
    if offered >= LANES:
        # Near the query, far more items may pass than in the whole index.
        scratch.near_share = max((passed - math.sqrt(passed)) / offered, scratch.share)
    share = scratch.near_share
    surplus = max(scratch.refused - _THINNING_DOUBT * scratch.passed * (1.0 - share) / share, 0.0)
    hole = min(math.log(1.0 + surplus / scratch.pool.due), _DEEPEST_HOLE)
    depth = -_DEPTH_CREDIT * math.log(share) - _HOLE_COST * hole
    deepen(scratch.main, depth)
    deepen(scratch.light, depth)


@routine
def _offer(plan: Plan, scratch: Scratch, limit: float, side: int) -> None:
    rules, pool, candidates = plan.rules, scratch.pool, scratch.pool.candidates
    first = candidates.count
    offer_lanes(scratch.queue, limit, candidates)
    offered = candidates.count - first
    drop_ineligible(rules, pool, first)
    _note_refusals(scratch, offered, candidates.count - first)
    admit(rules, pool, first, side)


@routine
def _bound_for(scratch: Scratch, side: int) -> float:
    """For a layer that serves only the heavy colours, it is the widest of their bounds."""
    widest = -UNBOUNDED if side > 0 else UNBOUNDED
    for color in range(side):
        if scratch.heavy_wanted >> color & 1:
            widest = max(widest, scratch.pool.color_bounds[color + 1] * 1.0)
    return min(widest, scratch.pool.bound)


@routine
def _round(plan: Plan, scratch: Scratch, stream: int) -> bool:
    """Read as much of one stream as all its rounds before, and tighten the bounds."""
    rules, pool, queue = plan.rules, scratch.pool, scratch.queue
    cursor = scratch.light if stream & _LIGHT else scratch.main
    taken = cursor.loose.taken if stream & _LOOSE else cursor.graph.taken
    side = -plan.heavy_count if stream & _LIGHT else plan.heavy_count
    bound, queue.count = _bound_for(scratch, side), 0
    if bound == -UNBOUNDED:
        return False
    more = _read(plan, scratch, stream, bound, max(taken, plan.pace.first_blocks), side)
    wanted = 2 * min(pool.due, side * rules.caps[1] if side > 0 else pool.due)
    is_last = queue.count == 0
    while not is_last:
        # With no bound yet, every lane would enter the pool. Let the best few set one first.
        is_last = bound < UNBOUNDED or 3 * wanted >= queue.count * LANES
        before = pool.candidates.count
        _offer(plan, scratch, bound if is_last else limit_of_best(queue, wanted), side)
        if _TIGHTEN_AFTER * (pool.candidates.count - before) >= before or bound >= UNBOUNDED:
            tighten(rules, pool)
        bound, wanted = _bound_for(scratch, side), 2 * wanted
    return more


@routine
def _gather_within_bounds(plan: Plan, scratch: Scratch, streams: int) -> None:
    scratch.heavy_wanted = 0
    for color in range(plan.heavy_count):
        scratch.heavy_wanted |= int(room_for(plan.rules, scratch.pool, 0, color + 1) > 0) << color
    while streams:
        for stream in range(2 * _LIGHT):
            if streams >> stream & 1 and not _round(plan, scratch, stream):
                streams ^= 1 << stream


@routine
def _gather_for_walks(plan: Plan, scratch: Scratch, streams: int) -> None:
    """With no bound to prune by, push the frontier out until the walk fills up behind it."""
    pool, cursor, scratch.queue.count = scratch.pool, scratch.main, 0
    wanted, number, reached = 2 * pool.due, FIRST_WALK, -UNBOUNDED
    while not is_halted(pool.meter):
        edge = UNBOUNDED
        for stream in range(_LIGHT):
            if streams >> stream & 1:
                trust = cursor.loose if stream else cursor.graph
                quota = max(trust.taken // 4, _FEWEST_BLOCKS, plan.pace.first_blocks)
                _read(plan, scratch, stream, edge, quota, 0)
                edge = min(edge, trusted(trust))
        reached = max(reached, edge)
        _offer(plan, scratch, reached, 0)
        if pool.candidates.count < wanted and reached < UNBOUNDED:
            continue
        walk(plan.rules, pool, reached, number)
        number += 1
        if pool.hit_count == pool.due or pool.over_budget or reached >= UNBOUNDED:
            break
        # Hits come ever more slowly, so the next walk needs at least this deep a pool.
        wanted = int(pool.candidates.count * min(pool.due / (pool.hit_count + 0.5), 4.0))


@inline
def gather_blocks(plan: Plan, scratch: Scratch) -> bool:
    """From the graph and the cells. Returns whether the pool has been walked already."""
    pace, scratch.near_share = plan.pace, 1.0
    scratch.refused = scratch.passed = 0
    effort = pace.heavy_effort if plan.heavy_count else pace.effort
    streams = _open(plan, scratch, scratch.main, plan.main, plan.main_extremes, effort)
    if not is_monotone(plan.rules):
        _gather_for_walks(plan, scratch, streams)
        return True
    if plan.heavy_count:
        streams |= (
            _open(plan, scratch, scratch.light, plan.light, plan.light_extremes, pace.effort)
            << _LIGHT
        )
    _gather_within_bounds(plan, scratch, streams)
    return False
