"""One search from end to end: choose a source, gather from it, walk, and report."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Outcome
from variegate.common.limits import MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled.distance import note_whole, widen
from variegate.core.compiled.jit import address_of_kernel, addressed_kernel, call_at, inline, kernel
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import COSINE
from variegate.core.compiled.meter import BAD_QUERY, DONE, is_halted
from variegate.core.compiled.projection import largest_magnitude, project, quantize_probe
from variegate.core.compiled.structs import Floats, address_of, as_floats, as_longs
from variegate.core.query.choosing import should_scan
from variegate.core.query.gathering import gather_blocks, gather_rows
from variegate.core.query.layout import (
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
    Plan,
    Scratch,
    open_plan,
    open_scratch,
)
from variegate.core.rules.census import name_colors
from variegate.core.rules.crowd import achieved_separation
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.pool import clear_pool
from variegate.core.rules.shown import count_shown, forget_shown
from variegate.core.rules.walk import FIRST_WALK, walk

_FULL, _EXHAUSTED, _BUDGET = Outcome.FULL.value, Outcome.EXHAUSTED.value, Outcome.BUDGET.value


@inline
def _is_acceptable(query: Floats, dimension: int, metric: int) -> bool:
    largest = largest_magnitude(query, dimension)
    if largest == 0.0:
        return metric != COSINE
    return bool(np.float32(MIN_MAGNITUDE) <= largest <= np.float32(MAX_MAGNITUDE))


@inline
def _find_hits(plan: Plan, scratch: Scratch, query: Floats) -> int:
    """Returns the route that it took."""
    rules, pool, probe = plan.rules, scratch.pool, scratch.pool.probe
    is_scan = should_scan(plan, scratch)
    if pool.due == 0:
        return BY_SCAN
    probe.length = widen(query, rules.items.vectors.dimension, probe.exact)
    note_whole(rules.items.vectors, probe)
    route, is_walked = BY_SCAN, False
    if is_scan or not project(plan.projection, probe, True):
        gather_rows(plan, scratch)
    else:
        quantize_probe(probe, plan.projection.width, 127)
        route = BY_GRAPH if plan.main.group_count else BY_CELLS
        is_walked = gather_blocks(plan, scratch)
    if not (is_walked or is_halted(pool.meter)):
        walk(rules, pool, rules.radius, FIRST_WALK)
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
        _FULL if pool.hit_count == rules.k else _BUDGET if pool.over_budget else _EXHAUSTED
    )
    report[DISTANCE_COUNT] = pool.meter.distance_count
    report[ESTIMATE_COUNT] = pool.meter.estimate_count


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
    meter.stop, meter.allowance, meter.status = stop, allowance, DONE
    meter.distance_cost, meter.estimate_cost = plan.pace.distance_cost, plan.pace.block_cost / LANES
    meter.distance_count = meter.estimate_count = meter.other_cost = 0
    pool.excluded, pool.excluded_count = rules.excluded, rules.excluded_count
    if scratch.hidden_count:
        pool.excluded, pool.excluded_count = as_longs(scratch.hidden_rows), scratch.hidden_count
    clear_pool(rules, pool)
    name_colors(rules, pool, 1)
    count_shown(rules, pool)
    scratch.report[ROUTE] = _find_hits(plan, scratch, query)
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
