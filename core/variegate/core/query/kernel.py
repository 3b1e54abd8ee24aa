"""One search from end to end: plan, pool candidates, choose the hits, and report."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Outcome
from variegate.common.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled.distance import note_whole, widen
from variegate.core.compiled.item_structs import COSINE, UNBOUNDED
from variegate.core.compiled.jit import address_of_kernel, addressed_kernel, call_at, inline, kernel
from variegate.core.compiled.meter import BAD_QUERY, DONE, cost_of, is_halted, start_meter
from variegate.core.compiled.rough_sort import largest_magnitude
from variegate.core.compiled.structs import Floats, address_of, as_floats, as_longs
from variegate.core.graph.graph_structs import open_graph
from variegate.core.graph.quantizer import load_vector
from variegate.core.query.cell_search import scan_cells, start_cells
from variegate.core.query.graph_search import end_walk, start_walk, walk
from variegate.core.query.parameters import DIVERSITY
from variegate.core.query.planner import copy_effort, plan_search
from variegate.core.query.row_search import scan_rows
from variegate.core.query.search_structs import (
    BY_CELLS,
    BY_GRAPH,
    BY_SCAN,
    DISTANCE_COUNT,
    DUE,
    ESTIMATE_COUNT,
    HIT_COUNT,
    OUTCOME,
    REPORT_SIZE,
    ROUTE,
    SEPARATION,
    WORK,
    Plan,
    Scratch,
    open_plan,
    open_scratch,
)
from variegate.core.rules.census import name_colors
from variegate.core.rules.crowd import achieved_separation
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.greedy import FIRST_PASS, choose_hits
from variegate.core.rules.mmr import diversify_hits
from variegate.core.rules.pool import bounds_colors, clear_pool, drop_outranked, is_monotone, want
from variegate.core.rules.scores import usual_boost
from variegate.core.rules.shown import count_shown, forget_shown

_FIRST_DEEPENING, _MOST_DEEPENING = 3, 4.0
_FULL, _EXHAUSTED, _BUDGET = Outcome.FULL.value, Outcome.EXHAUSTED.value, Outcome.BUDGET.value


@inline
def _is_acceptable(query: Floats, dimension: int, metric: int) -> bool:
    largest = largest_magnitude(query, dimension)
    if largest == 0.0:
        return metric != COSINE
    return bool(np.float32(MIN_MAGNITUDE) <= largest <= np.float32(MAX_MAGNITUDE))


@inline
def _fill_pool(plan: Plan, scratch: Scratch, route: int) -> int:
    """Returns the route that it ended on: where a walk falls short, the cells take over."""
    if route == BY_GRAPH and not walk(plan, scratch):
        # Colour links take what the walk found, or every item would scan for the rare colours.
        if is_halted(scratch.pool.meter) or (plan.ends_at_pool and bounds_colors(plan.rules)):
            return route
        end_walk(plan, scratch)
        copy_effort(scratch.other_effort, scratch.effort)
        start_cells(plan, scratch)
        route = BY_CELLS
    if route == BY_CELLS:
        scan_cells(plan, scratch)
    return route


@inline
def _find_hits(plan: Plan, scratch: Scratch, query: Floats) -> int:
    """Returns the route that it took."""
    rules, pool, probe = plan.rules, scratch.pool, scratch.pool.probe
    plan_search(plan, scratch)
    if pool.due == 0:
        return BY_SCAN
    probe.length = widen(query, rules.items.vectors.dimension, probe.exact)
    note_whole(rules.items.vectors, probe)
    pool.key_shift = usual_boost(rules) if rules.boost.count else 0.0
    route, scratch.estimator.margin = scratch.effort.route, scratch.effort.margin
    by_codes = route != BY_SCAN or (not plan.must_scan and scratch.listed_count > 2 * pool.due)
    if by_codes and not load_vector(open_graph(plan.graph).codebook, probe, scratch.estimator):
        route, by_codes = BY_SCAN, False
    # Where hits may be refused, a scan starts deeper than a walk, which can go on where it stopped.
    is_deeper = route == BY_CELLS and (rules.crowd_limit > 0 or rules.cap_count > 1)
    want(rules, pool, scratch.depth * (_FIRST_DEEPENING if is_deeper else 1))
    if route == BY_SCAN:
        scan_rows(plan, scratch, by_codes)
    elif route == BY_GRAPH:
        start_walk(plan, scratch)
    else:
        start_cells(plan, scratch)
    number = FIRST_PASS
    while True:
        route = _fill_pool(plan, scratch, route)
        if is_monotone(rules):
            drop_outranked(pool)
        if plan.ends_at_pool or is_halted(pool.meter):
            break
        is_last = is_monotone(rules) or pool.edge >= min(rules.cutoff, UNBOUNDED)
        choose_hits(rules, pool, math.inf if is_last else pool.bound, number)
        if is_last or pool.hit_count == pool.due or pool.over_budget or is_halted(pool.meter):
            break
        # Hits come ever more slowly, so the pool must grow by more than the pass fell short.
        short = pool.due / (pool.hit_count + 0.5)
        number += 1
        want(rules, pool, int(pool.wanted * min(short * math.sqrt(short), _MOST_DEEPENING)) + 8)
    if route == BY_GRAPH:
        end_walk(plan, scratch)
    return route


@inline
def _report(plan: Plan, scratch: Scratch) -> None:
    rules, pool, report = plan.rules, scratch.pool, scratch.report
    items, codes = rules.items, field_codes(rules, rules.reported_field)
    for hit in range(pool.hit_count):
        scratch.hit_ids[hit] = items.ids[pool.hit_rows[hit]]
        scratch.hit_colors[hit] = codes[pool.hit_rows[hit]] if items.field_count else 0
    report[SEPARATION] = achieved_separation(rules, pool) if rules.crowd_limit else math.inf
    report[HIT_COUNT], report[DUE] = pool.hit_count, pool.due
    report[OUTCOME] = (
        _FULL
        if pool.hit_count == (plan.kept or rules.k)
        else _BUDGET
        if pool.over_budget
        else _EXHAUSTED
    )
    report[DISTANCE_COUNT] = pool.meter.distance_count
    report[ESTIMATE_COUNT], report[WORK] = pool.meter.estimate_count, cost_of(pool.meter)


@addressed_kernel
def _search(
    plan_address: int, scratch_address: int, query_address: int, stop: int, allowance: int
) -> int:
    plan, scratch, query = (
        open_plan(plan_address),
        open_scratch(scratch_address),
        as_floats(query_address),
    )
    rules, pool, meter = plan.rules, scratch.pool, scratch.pool.meter
    if not _is_acceptable(query, rules.items.vectors.dimension, rules.items.vectors.metric):
        return BAD_QUERY
    width = open_graph(plan.graph).codebook.width if plan.graph else 0
    start_meter(meter, stop, allowance, rules.items.vectors.row_bytes, width)
    pool.excluded, pool.excluded_count = rules.excluded, rules.excluded_count
    if scratch.hidden_count:
        pool.excluded, pool.excluded_count = as_longs(scratch.hidden_rows), scratch.hidden_count
    clear_pool(pool)
    name_colors(rules, pool, 1)
    count_shown(rules, pool)
    scratch.report[ROUTE] = _find_hits(plan, scratch, query)
    if plan.kept:
        diversify_hits(rules, pool, rules.scalars[DIVERSITY], plan.kept)
    forget_shown(rules, pool)
    name_colors(rules, pool, 0)
    _report(plan, scratch)
    return meter.status


@functools.cache
def search_address() -> int:
    """Of the whole search, which other kernels reach with `call_at` and so do not compile again.

    It takes the addresses of a plan, a scratch and a float32 query, then a `Leash`'s two numbers.
    It returns a status of `meter`; if that is `DONE`, the scratch holds the hits.
    """
    return address_of_kernel(_search, 5)


@kernel
def search_each(
    search: int,
    plan_address: int,
    scratch_address: int,
    stop: int,
    allowance: int,
    queries: NDArray[np.float32],
    hidden_rows: NDArray[np.int64],
    ids: NDArray[np.int64],
    distances: NDArray[np.float32],
    rows_and_colors: NDArray[np.int32],
    reports: NDArray[np.float64],
    scores: NDArray[np.float64],
) -> int:
    """Answer each query, up to the first whose status is not `DONE`, and return that."""
    scratch = open_scratch(scratch_address)
    pool, status = scratch.pool, DONE
    scratch.hidden_count = hidden_rows.shape[1]
    for number in range(len(queries)):
        scratch.hidden_rows = address_of(as_longs(hidden_rows), number * hidden_rows.shape[1])
        query = address_of(as_floats(queries), number * queries.shape[1])
        status = call_at(search, (plan_address, scratch_address, query, stop, allowance))
        if status != DONE:
            break
        for hit in range(pool.hit_count):
            ids[number, hit], distances[number, hit] = scratch.hit_ids[hit], pool.hit_distances[hit]
            rows_and_colors[0, number, hit] = pool.hit_rows[hit]
            rows_and_colors[1, number, hit] = scratch.hit_colors[hit]
        for hit in range(pool.hit_count if len(scores) else 0):
            scores[number, hit] = pool.hit_scores[hit]
        for column in range(REPORT_SIZE):
            reports[number, column] = scratch.report[column]
    scratch.hidden_count = 0
    return status
