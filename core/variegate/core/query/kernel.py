"""One search from end to end: scan cells or rows until the rule's bound is passed, then walk."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import ROUTES, Outcome
from variegate.common.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled.distance import note_whole, widen
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import COSINE, UNBOUNDED, Plan, open_plan
from variegate.core.compiled.ordering import limit_for
from variegate.core.compiled.projection import (
    distance_at,
    largest_magnitude,
    project,
    quantize_probe,
    score_at,
)
from variegate.core.compiled.scratch import Scratch, open_scratch
from variegate.core.compiled.structs import Floats, address_of, as_floats
from variegate.core.rules.crowd import achieved_separation
from variegate.core.rules.pool import (
    admit_lanes,
    admit_rows,
    clear_pool,
    field_codes,
    is_monotone,
    tighten,
)
from variegate.core.rules.shown import count_shown, forget_shown
from variegate.core.rules.walk import FIRST_WALK, walk
from variegate.core.sources.cursor import frontier, open_cells
from variegate.core.sources.scan import queue_cells, queue_strays, scan_blocks

HIT_COUNT, OUTCOME, DISTANCE_COUNT, ESTIMATE_COUNT, SEPARATION, ROUTE = range(6)
REPORT_SIZE = 6
BY_SCAN, BY_CELLS, BY_GRAPH = map(ROUTES.index, ("scan", "cells", "graph"))
_FULL, _EXHAUSTED, _BUDGET = Outcome.FULL.value, Outcome.EXHAUSTED.value, Outcome.BUDGET.value

_ROWS_PER_ROUND = 256
_FEWEST_BLOCKS = 16


@routine
def _search_rows(plan: Plan, scratch: Scratch) -> None:
    total = plan.items.row_count if plan.listed_count < 0 else plan.listed_count
    scratch.measured, scratch.bound, crowded = 1, min(plan.radius, UNBOUNDED), 2 * plan.due
    for start in range(0, total, _ROWS_PER_ROUND):
        admit_rows(plan, scratch, start, min(start + _ROWS_PER_ROUND, total))
        if is_monotone(plan) and scratch.pool_count > crowded:
            tighten(plan, scratch)
            crowded = 2 * max(scratch.pool_count, plan.due)


@routine
def _layer_bound(plan: Plan, scratch: Scratch, heavy: int) -> float:
    """For a layer that serves only `heavy` colours, the widest of their bounds."""
    widest = -UNBOUNDED if heavy else UNBOUNDED
    for color in range(heavy):
        if plan.heavy_wanted >> color & 1:
            widest = max(widest, scratch.color_bounds[color + 1] * 1.0)
    return min(widest, scratch.bound)


@inline
def _hungry_colors(plan: Plan, scratch: Scratch) -> int:
    """A bit for each heavy colour that the next cells might improve."""
    edge, hungry = frontier(plan.main, scratch.main, plan.heavy_reach, scratch.buckets), 0
    for color in range(plan.heavy_count):
        hungry |= int(scratch.color_bounds[color + 1] >= edge) << color
    return hungry & plan.heavy_wanted


@routine
def _scan_round(plan: Plan, scratch: Scratch, is_main: bool, quota: int, first: bool) -> bool:
    """Scan the next cells of one layer into the pool. False once that layer has no more."""
    layer = plan.main if is_main else plan.light
    heavy = plan.heavy_count if is_main else 0
    scratch.queued_count = 0
    if first:
        open_cells(layer, scratch.probe, scratch.main if is_main else scratch.light)
        queue_strays(layer, scratch)
    bound, hungry = (
        _layer_bound(plan, scratch, heavy),
        _hungry_colors(plan, scratch) if heavy else -1,
    )
    more = hungry != 0 and queue_cells(plan, scratch, is_main, bound, quota, hungry)
    scan_blocks(layer, scratch, 0, plan.margin, bound)
    # With no bound yet, every lane would enter the pool. Let the best few set one first.
    lanes = scratch.queued_count * LANES
    wanted = 2 * min(plan.due, heavy * plan.caps[1] if heavy else plan.due)
    # An update may have given an item of the light layer a heavy colour.
    side = heavy if is_main else -plan.heavy_count
    while first and bound >= UNBOUNDED and 3 * wanted < lanes:
        admit_lanes(plan, scratch, limit_for(scratch.lane_lows, lanes, wanted), side)
        tighten(plan, scratch)
        bound, wanted = _layer_bound(plan, scratch, heavy), 3 * wanted
    admit_lanes(plan, scratch, bound, side)
    return more


@routine
def _search_monotone(plan: Plan, scratch: Scratch) -> None:
    """Each round scans as much as all before it, then tightens the bounds."""
    scratch.bound = score_at(scratch.probe, plan.projection.metric, plan.radius)
    quota, total = plan.first_blocks, 0
    more_main, more_light = True, plan.heavy_count > 0
    while more_main or more_light:
        if more_main:
            more_main = _scan_round(plan, scratch, True, quota, total == 0)
        if more_light:
            more_light = _scan_round(plan, scratch, False, quota, total == 0)
        tighten(plan, scratch)
        total += quota
        quota = total


@routine
def _search_by_walks(plan: Plan, scratch: Scratch) -> None:
    """With no bound to prune by, push the frontier out until the walk fills up behind it."""
    layer, cursor, probe = plan.main, scratch.main, scratch.probe
    open_cells(layer, probe, cursor)
    queue_strays(layer, scratch)
    scanned, wanted, number = 0, 2 * plan.due, FIRST_WALK
    while True:
        quota = max(scanned // 4, _FEWEST_BLOCKS) if scanned else plan.first_blocks
        queue_cells(plan, scratch, True, UNBOUNDED, quota, -1)
        edge = frontier(layer, cursor, plan.reach, scratch.buckets)
        scan_blocks(layer, scratch, scanned, plan.margin, edge)
        scanned = scratch.queued_count
        if edge > -UNBOUNDED:
            admit_lanes(plan, scratch, edge, 0)
        if scratch.pool_count < wanted and edge < UNBOUNDED:
            continue
        walk(plan, scratch, distance_at(probe, plan.projection.metric, edge), number)
        number += 1
        if scratch.hit_count == plan.due or scratch.over_budget or edge >= UNBOUNDED:
            return
        # Hits come ever more slowly, so the next walk needs at least this deep a pool.
        wanted = int(scratch.pool_count * min(plan.due / (scratch.hit_count + 0.5), 4.0))


@inline
def _is_acceptable(query: Floats, dimension: int, metric: int) -> bool:
    largest = largest_magnitude(query, dimension)
    if largest == 0.0:
        return metric != COSINE
    return bool(np.float32(MIN_MAGNITUDE) <= largest <= np.float32(MAX_MAGNITUDE))


@routine
def _search(plan: Plan, scratch: Scratch, query: Floats) -> int:
    """Returns the route that it took."""
    probe = scratch.probe
    clear_pool(scratch)
    scratch.over_budget = scratch.distance_count = scratch.estimate_count = scratch.measured = 0
    if plan.shown_count:
        count_shown(plan, scratch)
    if plan.due == 0:
        return BY_SCAN
    probe.length = widen(query, plan.items.vectors.dimension, probe.exact)
    note_whole(plan.items.vectors, probe)
    if plan.scan_rows or not project(plan.projection, probe, True):
        route = BY_SCAN
        _search_rows(plan, scratch)
    else:
        route = BY_CELLS
        quantize_probe(probe, plan.projection.width, 127)
        scratch.estimate_count = plan.main.cell_count
        if plan.heavy_count:
            scratch.estimate_count += plan.light.cell_count
        if not is_monotone(plan):
            _search_by_walks(plan, scratch)
            return route
        _search_monotone(plan, scratch)
    walk(plan, scratch, plan.radius, FIRST_WALK)
    return route


@kernel
def search(
    plan_address: int,
    scratch_address: int,
    queries: NDArray[np.float32],
    own_rows: NDArray[np.int32],
    ids: NDArray[np.int64],
    distances: NDArray[np.float32],
    rows_and_colors: NDArray[np.int32],
    reports: NDArray[np.float64],
    scores: NDArray[np.float64],
) -> int:
    """Answer each query. Returns -1, or the number of the first query that is not acceptable."""
    plan, scratch = open_plan(plan_address), open_scratch(scratch_address)
    items, dimension = plan.items, queries.shape[1]
    codes = field_codes(plan, plan.reported_field)
    for number in range(len(queries)):
        query = as_floats(address_of(as_floats(queries), number * dimension))
        if not _is_acceptable(query, dimension, items.vectors.metric):
            return number
        scratch.own_row = own_rows[number] if len(own_rows) else -1
        reports[number, ROUTE] = _search(plan, scratch, query)
        forget_shown(plan, scratch)
        for hit in range(scratch.hit_count):
            row = scratch.hit_rows[hit]
            ids[number, hit], distances[number, hit] = items.ids[row], scratch.hit_distances[hit]
            rows_and_colors[0, number, hit] = row
            rows_and_colors[1, number, hit] = codes[row] if items.field_count else 0
            if plan.boost.count:
                scores[number, hit] = scratch.hit_scores[hit]
        reports[number, SEPARATION] = (
            achieved_separation(plan, scratch) if plan.crowd_limit else math.inf
        )
        reports[number, HIT_COUNT] = scratch.hit_count
        reports[number, OUTCOME] = (
            _FULL if scratch.hit_count == plan.k else _BUDGET if scratch.over_budget else _EXHAUSTED
        )
        reports[number, DISTANCE_COUNT] = scratch.distance_count
        reports[number, ESTIMATE_COUNT] = scratch.estimate_count
    return -1
