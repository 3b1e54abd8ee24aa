"""One answer for several query vectors, in one compiled call.

Each vector is searched alone, for a list of its best items. The engine then applies the rules to
all that they found, as rows whose one-dimensional vectors are their least distances. A list grows
until it reaches past the answer's last hit, or past the last that its vector may have.
"""

import math
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.distance import distance_to_row, note_whole, widen
from variegate.core.compiled.item_structs import FLOAT32, INNER_PRODUCT, ItemStore, Rows, open_rows
from variegate.core.compiled.jit import call_at, kernel, routine
from variegate.core.compiled.meter import DONE, is_halted
from variegate.core.compiled.structs import (
    Doubles,
    Floats,
    Longs,
    address,
    address_of,
    as_bytes,
    as_doubles,
    as_floats,
    as_ints,
    as_longs,
    opener,
)
from variegate.core.query.search_structs import (
    DISTANCE_COUNT,
    ESTIMATE_COUNT,
    REPORT_SIZE,
    ROUTE,
    Plan,
    Scratch,
    open_plan,
    open_scratch,
)
from variegate.core.rules.eligibility import field_codes

_ITEMS_WORDS = len(fields(ItemStore))
MEMORY_WORDS = _ITEMS_WORDS + len(fields(Rows)) + 1
_HEADROOM, _GROWTH = 1.5, 4
"""A first list is so many times its vector's even share of k; a later one, the one before."""
_open_items = opener(ItemStore)


@routine
def _rank_by_least_distance(plan: Plan, scratch: Scratch, memory: Longs) -> int:
    """Make a plan scan the listed rows. Returns the query for it: under `ip`, -1 gives a value."""
    for word in range(_ITEMS_WORDS):
        memory[word] = as_longs(address(plan.rules.items))[word]
    plan.rules.items = items = _open_items(address_of(memory, 0))
    items.vectors = rows = open_rows(address_of(memory, _ITEMS_WORDS))
    rows.built, rows.built_count = as_bytes(scratch.row_distances), items.row_count
    rows.dimension, rows.row_bytes, rows.dtype, rows.metric = 1, 4, FLOAT32, INNER_PRODUCT
    plan.graph, plan.must_scan, plan.listed_rows, plan.listed_count = 0, 1, scratch.found_rows, 0
    query = address_of(memory, MEMORY_WORDS - 1)
    as_floats(query)[0] = -1.0
    return query


@routine
def _add_hits(vectors: Rows, plan: Plan, scratch: Scratch, queries: Floats, count: int) -> None:
    """List those that are new, each with its nearest query: the first of equals."""
    pool, found, first = scratch.pool, scratch.found_rows, plan.listed_count
    for hit in range(pool.hit_count):
        if not scratch.row_queries[pool.hit_rows[hit]]:
            found[plan.listed_count] = pool.hit_rows[hit]
            plan.listed_count += 1
    for number in range(count):
        query = as_floats(address_of(queries, number * vectors.dimension))
        pool.probe.length = widen(query, vectors.dimension, pool.probe.exact)
        note_whole(vectors, pool.probe)
        for place in range(first, plan.listed_count):
            row = found[place]
            distance = np.float32(distance_to_row(vectors, row, pool.probe))
            if number == 0 or distance < scratch.row_distances[row]:
                scratch.row_distances[row], scratch.row_queries[row] = distance, number + 1
        pool.meter.distance_count += plan.listed_count - first
        if is_halted(pool.meter):
            break


@routine
def _reach_needed(scratch: Scratch, number: int, per_query: int) -> float:
    """By a query's list, for the present hits to be the answer."""
    pool, own, worst = scratch.pool, 0, -math.inf
    for hit in range(pool.hit_count):
        worst = max(worst, pool.hit_scores[hit])
        own += scratch.row_queries[pool.hit_rows[hit]] == number + 1
        if 0 < per_query == own:
            return worst
    return worst if pool.hit_count == pool.due or pool.over_budget else math.inf


@routine
def _mark_short(scratch: Scratch, reaches: Doubles, count: int, per_query: int) -> bool:
    """Returns whether any list is."""
    is_any = False
    for number in range(count):
        if reaches[number] <= _reach_needed(scratch, number, per_query):
            reaches[number], is_any = -math.inf, True
    return is_any


@kernel
def search_together(
    search: int,
    rules_address: int,
    lists_address: int,
    scratch_address: int,
    stop: int,
    allowance: int,
    per_query: int,
    memory: NDArray[np.int64],
    queries: NDArray[np.float32],
    reaches: NDArray[np.float64],
    ids: NDArray[np.int64],
    distances: NDArray[np.float32],
    planes: NDArray[np.int32],
    reports: NDArray[np.float64],
    scores: NDArray[np.float64],
) -> int:
    """Returns a status of `meter`. It changes both plans.

    A query's reach is its list's last score; -inf if it is to be searched, and NaN if it never is.
    """
    plan, lists = open_plan(rules_address), open_plan(lists_address)
    scratch, vectors, count = open_scratch(scratch_address), lists.rules.items.vectors, len(queries)
    pool, enough, kept, status = scratch.pool, lists.most, plan.kept, DONE
    as_distance = _rank_by_least_distance(plan, scratch, as_longs(memory))
    if not lists.must_scan:  # A scan costs the same for any number of hits.
        lists.most = min(enough, int(_HEADROOM * plan.most / count) + 2)
    plan.kept = distance_count = estimate_count = 0
    route, is_short = 0.0, True
    while is_short and status == DONE:
        for number in range(count):
            if reaches[number] == -math.inf and status == DONE:
                query = address_of(as_floats(queries), number * vectors.dimension)
                status = call_at(search, (lists_address, scratch_address, query, stop, allowance))
                if status == DONE:
                    is_cut = 0 < pool.hit_count == lists.most
                    reaches[number] = pool.hit_scores[pool.hit_count - 1] if is_cut else math.nan
                    _add_hits(vectors, plan, scratch, as_floats(queries), count)
                    status, route = pool.meter.status, scratch.report[ROUTE]
                    distance_count += pool.meter.distance_count
                    estimate_count += pool.meter.estimate_count
        if status == DONE:
            status = call_at(search, (rules_address, scratch_address, as_distance, stop, allowance))
            is_short = _mark_short(scratch, as_doubles(reaches), count, per_query)
        most = lists.most * _GROWTH
        lists.most = min(most, enough) if lists.most < enough else most
        lists.must_scan |= 4 * lists.most >= lists.rules.live_count
    if kept and status == DONE:
        plan.kept = kept
        status = call_at(search, (rules_address, scratch_address, as_distance, stop, allowance))

    codes, size = field_codes(lists.rules, lists.rules.reported_field), ids.shape[1]
    for hit in range(pool.hit_count if status == DONE else 0):
        row = as_ints(planes)[hit] = pool.hit_rows[hit]
        ids[0, hit], distances[0, hit] = scratch.hit_ids[hit], pool.hit_distances[hit]
        as_ints(planes)[size + hit] = codes[row] if lists.rules.items.field_count else 0
        as_ints(planes)[2 * size + hit] = scratch.row_queries[row] - 1
        scores[0, hit] = pool.hit_scores[hit]
    for column in range(REPORT_SIZE):
        reports[0, column] = scratch.report[column]
    reports[0, DISTANCE_COUNT], reports[0, ESTIMATE_COUNT] = distance_count, estimate_count
    reports[0, ROUTE] = route
    for place in range(plan.listed_count):
        scratch.row_queries[scratch.found_rows[place]] = 0
    return status
