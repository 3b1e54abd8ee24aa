"""One answer for several query vectors.

Each vector is searched alone, for a list of its best items. The engine then applies the rules to
all that they found, as rows whose one-dimensional vectors are their least distances. A list grows
until it reaches past the answer's last hit, or past the last that its vector may have.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from variegate.common.arguments import ABOVE_ZERO
from variegate.common.hits import Outcome
from variegate.core.compiled.distance import distance_to_row, note_whole, widen
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.layout import open_rows
from variegate.core.compiled.meter import DONE, HaltedError, Leash, is_halted, start_meter
from variegate.core.compiled.structs import address_of, addresses_of, as_floats, columns_in
from variegate.core.items.vectors import as_rows
from variegate.core.query.layout import (
    DISTANCE_COUNT,
    DUE,
    ESTIMATE_COUNT,
    HIT_COUNT,
    OUTCOME,
    ROUTE,
    Scratch,
    open_scratch,
)
from variegate.core.query.ordered_walk import AS_DISTANCE, census_of
from variegate.core.query.parameters import parameters_of
from variegate.core.query.plan import BoundPlan, make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.view import longs

_HEADROOM, _GROWTH = 1.5, 4
"""A first list is so many times its vector's even share of k; a later one, the one before."""
_MISS_SHARE = 0.25
"""Of the caller's misses, what a list may have where one missed item can displace several hits."""
_COUNTS = slice(DISTANCE_COUNT, ESTIMATE_COUNT + 1)


@kernel
def assign_rows(
    vectors_address: int,
    scratch_address: int,
    stop: int,
    allowance: int,
    queries: NDArray[np.float32],
    rows: NDArray[np.int32],
) -> int:
    """Note in the scratch each row's nearest query, the first of equals, and its distance."""
    vectors, scratch = open_rows(vectors_address), open_scratch(scratch_address)
    probe, meter = scratch.pool.probe, scratch.pool.meter
    start_meter(meter, stop, allowance, vectors.row_bytes, 0)
    for number in range(len(queries)):
        query = as_floats(address_of(as_floats(queries), number * vectors.dimension))
        probe.length = widen(query, vectors.dimension, probe.exact)
        note_whole(vectors, probe)
        for row in rows:
            distance = np.float32(distance_to_row(vectors, row, probe))
            if number == 0 or distance < scratch.row_distances[row]:
                scratch.row_distances[row], scratch.row_queries[row] = distance, number + 1
        meter.distance_count += len(rows)
        if is_halted(meter):
            break
    return meter.status


def _for_lists(request: Request) -> Request:
    """Under one hard cap, what a vector's own search drops is no hit. Other rules must wait."""
    scalars = {name: value for name, value in request.scalars.items() if name == "max_distance"}
    miss, own = request.miss, request._replace(kept=0, scalars=scalars)
    if request.compares_hits or request.per_query or request.cap_penalty is not None:
        miss, own = miss * _MISS_SHARE, own._replace(caps=(), at_most=())
    scalars["recall"] = max(1 - miss, ABOVE_ZERO)
    return own


def _rules_plan(
    snapshot: Snapshot, request: Request, plan: BoundPlan, scratch: Scratch, query_count: int
) -> BoundPlan:
    """Over the distances in the scratch. `per_query` is a cap on one more field: a row's query."""
    items, view, room = snapshot.items, snapshot.view, plan.room
    distances = as_rows(scratch.row_distances[:, None], "ip")
    colors, censuses, field = items.colors, view.censuses, items.field_count
    counts = census_of(np.array([0] + [items.row_count] * query_count))
    if request.per_query:
        colors = addresses_of([*columns_in(colors), scratch.row_queries])
        censuses = longs([*censuses, counts.address])
        request = request._replace(caps=(*request.caps, (field, request.per_query)))
        room = room._replace(colors=room.colors + counts.color_count)
        scratch.row_queries[plan.shown()] = 0  # Each page has its own `per_query`.
    items = replace(items, vectors=distances, colors=colors)
    view = replace(view, items=items, censuses=censuses, graph=0)
    parameters = parameters_of(request, snapshot.identity)
    return BoundPlan.of(view, parameters, room, request.has_scores).but(view, counts)


def _hits(answers: Answers, number: int = 0) -> tuple[NDArray[np.int32], NDArray[np.floating]]:
    """Their rows and scores."""
    count = int(answers.reports[number, HIT_COUNT])
    scores = answers.scores if len(answers.scores) else answers.distances
    return answers.rows_and_colors[0, number, :count], scores[number, :count]


def _still_short(
    request: Request, answers: Answers, owners: NDArray[np.int32], reaches: dict[int, float]
) -> list[int]:
    """The queries that may have a hit beyond their lists."""
    report, scores, short = answers.reports[0], _hits(answers)[1], []
    if report[OUTCOME] == Outcome.BUDGET.value or not report[DUE]:
        return []
    last = scores.max() if len(scores) == report[DUE] else math.inf
    for number, reach in reaches.items():
        is_full = 0 < request.per_query == np.count_nonzero(owners == number)
        if reach <= (scores[owners == number][-1] if is_full else last):
            short.append(number)
    return short


def search_any(
    runner: Runner,
    snapshot: Snapshot,
    request: Request,
    query: NDArray[np.float32],
    leash: Leash,
) -> Answers:
    """For a batch of one and `other_queries`. A third plane of `rows_and_colors` says whose."""
    plan, queries = make_plan(snapshot, request), np.concatenate([query, request.other_queries])
    listing, loan = _for_lists(request), runner.borrow(plan.room)
    rules = _rules_plan(snapshot, request, plan, loan.scratch, len(queries))
    short = sorted({query.tobytes(): n for n, query in [*enumerate(queries)][::-1]}.values())
    # One more than k shows that a list reaches past its last hit. Exact lists cost a scan each.
    depth = enough = min(request.k, request.per_query or request.k) + 1
    if listing.miss:
        depth = min(enough, math.ceil(_HEADROOM * request.k / len(short)) + 1)
    rows, reaches, runs = np.empty(0, np.int32), dict[int, float](), []
    while short:
        lists = runner.run(make_plan(snapshot, listing._replace(k=depth)), queries[short], leash)
        found = [_hits(lists, place) for place in range(len(short))]
        for number, (_, scores) in zip(short, found, strict=True):
            reaches[number] = scores[-1] if len(scores) == depth else math.nan  # None is left.
        rows = np.unique(np.concatenate([rows, *(own for own, _ in found)]))
        status = assign_rows(
            snapshot.items.vectors.address, loan.scratch.address, *leash, queries, rows
        )
        if status != DONE:
            runner.give_back(loan)
            raise HaltedError(status)
        lists.reports[0, DISTANCE_COUNT] += len(rows) * len(queries)
        runs.append(lists.reports)
        answers = runner.run(rules.over_rows(rows, kept=0), AS_DISTANCE, leash)
        owners = loan.scratch.row_queries[_hits(answers)[0]] - 1
        short = _still_short(request, answers, owners, reaches)
        depth = min(enough, depth * _GROWTH) if depth < enough else depth * _GROWTH
    if request.kept:
        answers = runner.run(rules.over_rows(rows), AS_DISTANCE, leash)
    rows, planes = _hits(answers)[0], np.zeros((3, 1, rules.most), np.int32)
    planes[0, 0, : len(rows)] = rows
    if snapshot.fields:
        planes[1, 0, : len(rows)] = snapshot.codes(request.reported_field)[rows]
    planes[2, 0, : len(rows)] = loan.scratch.row_queries[rows] - 1
    runner.give_back(loan)
    answers.reports[0, _COUNTS] = np.concatenate(runs)[:, _COUNTS].sum(axis=0)
    answers.reports[0, ROUTE] = runs[-1][0, ROUTE]
    return answers._replace(rows_and_colors=planes)
