"""Answer a caller's query or batch: choose the way, and run it."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.limits import MAX_EXCLUDED_IDS, MAX_SHOWN_IDS
from variegate.core.compiled.layout import Plan
from variegate.core.compiled.workers import run_chunks
from variegate.core.items.queries import checked_queries, checked_query, query_fault
from variegate.core.paper import Graph
from variegate.core.query.answers import Form, Present
from variegate.core.query.kernel import BY_GRAPH, DISTANCE_COUNT, HIT_COUNT, ROUTE
from variegate.core.query.planning import (
    make_plan,
    over_rows,
    refuse_too_many_spread_hits,
    refuse_too_many_spread_shown,
)
from variegate.core.query.radius import ball_plan, search_radius
from variegate.core.query.request import Request, checked_request
from variegate.core.query.runner import Answers, BadQueryError, Runner
from variegate.core.state.reading import live_rows
from variegate.core.state.snapshot import Snapshot

_NO_ROWS = np.empty(0, np.int32)
_QUERIES_PER_CALL = 64
_CALLS_PER_THREAD = 4
"""So that the threads of a batch end together, though queries differ and some start late."""
_CACHED_PLANS, _CACHED_PLAN_BYTES = 256, 1 << 18
_GRAPH_HEADROOM = 0.6
"""The graph serves a recall only if it missed at most this share of what that allows."""


def default_list_size(k: int) -> int:
    """For the paper's search: its own L = 200 at its own k = 100."""
    return max(200, 2 * k)


def _remember(plans: dict[Any, Any], request: Request, plan: Plan) -> None:
    size = plan.allowed.nbytes + plan.listed_rows.nbytes + plan.open_cells.nbytes
    for test in request.tests + request.tag_tests:
        size += 64 * len(test.labels) + sum(map(len, test.labels))
    if size <= _CACHED_PLAN_BYTES:
        if len(plans) >= _CACHED_PLANS:
            plans.clear()
        plans[request] = plan


def _new_plan(snapshot: Snapshot, request: Request, shown: NDArray[np.int32]) -> Plan:
    plan = make_plan(snapshot, request, shown=shown)
    if request.radius is None:
        return plan
    refuse_too_many_spread_hits(snapshot, request.k)
    return ball_plan(snapshot, plan, request.radius, exact=request.miss == 0)


def plan_for(
    snapshot: Snapshot, request: Request, exclude_ids: Any = None, shown_ids: Any = None
) -> Plan:
    rows = _NO_ROWS
    if shown_ids is not None:
        rows = np.unique(live_rows(snapshot, shown_ids, "shown_ids", MAX_SHOWN_IDS))
    if len(rows):
        refuse_too_many_spread_shown(request, len(rows))
        plan = _new_plan(snapshot, request, rows)
    elif (known := snapshot.plans.get(request)) is not None:
        plan = known
    else:
        plan = _new_plan(snapshot, request, rows)
        _remember(snapshot.plans, request, plan)
    if exclude_ids is not None:
        excluded = live_rows(snapshot, exclude_ids, "exclude_ids", MAX_EXCLUDED_IDS)
        rows = np.sort(np.concatenate([rows, excluded]))
    return replace(plan, excluded=rows, excluded_count=len(rows)) if len(rows) else plan


def _graph_candidates(
    snapshot: Snapshot, request: Request, plan: Plan, query: NDArray[np.float32]
) -> tuple[NDArray[np.int32], int] | None:
    """What the paper's search finds, or None for a search that it does not cover."""
    graph = snapshot.graph
    if graph is None or request.miss == 0:
        return None
    has_rule = bool(request.caps) or request.is_spread
    field, k_prime = (
        request.caps[0] if request.caps else (None, request.k_prime if has_rule else request.k)
    )
    if not isinstance(graph, Graph):
        graph.check_covers(request.k, k_prime)
    mixed = len(request.caps) + (request.separation is not None) > 1
    if mixed or request.is_filtered or request.boosts or plan.excluded_count:
        return None
    if snapshot.items.version or (snapshot.is_recolored and request.caps):
        return None
    codes, exact = None if field is None else snapshot.codes(field), query.astype(np.float64)
    if not isinstance(graph, Graph):
        return graph.candidates(
            exact, request.k, k_prime, codes, request.separation, request.radius
        )
    if has_rule and field is None:
        return None
    if request.list_size is not None:
        return graph.candidates(exact, max(request.list_size, request.k), codes, k_prime)
    recall = snapshot.calibration.graph_recalls.get("" if field is None else str(field), 0.0)
    if 1 - recall > _GRAPH_HEADROOM * request.miss:
        return None
    return graph.candidates(exact, default_list_size(request.k), codes, k_prime)


def _answer_one(
    runner: Runner, snapshot: Snapshot, request: Request, plan: Plan, query: NDArray[np.float32]
) -> Answers:
    """By the graph where it covers the search and does not come short, or else by the cells."""

    def run(chosen: Plan) -> Answers:
        if request.radius is None:
            return runner.run(snapshot, chosen, query)
        return search_radius(runner, snapshot, request, chosen, query)

    if snapshot.graph is not None:
        runner.run(snapshot, snapshot.plans.get(None) or _checking_plan(snapshot), query)
    found = _graph_candidates(snapshot, request, plan, query[0])
    if found is None:
        return run(plan)
    rows, distance_count = found
    if isinstance(snapshot.graph, Graph):
        rows = rows[: plan.due]  # Its list is in order and keeps the cap already.
    answers = run(over_rows(plan, rows))
    answers.reports[0, ROUTE] = BY_GRAPH
    if answers.reports[0, HIT_COUNT] < min(request.k, plan.due):
        distance_count += answers.reports[0, DISTANCE_COUNT]
        answers = run(plan)
    answers.reports[0, DISTANCE_COUNT] += distance_count
    return answers


def _checking_plan(snapshot: Snapshot) -> Plan:
    """A plan for no hits: it only checks the query, which the graph's kernels do not."""
    plan = snapshot.plans[None] = replace(make_plan(snapshot, Request(1, miss=0.0)), due=0)
    return plan


def answer(
    runner: Runner,
    snapshot: Snapshot,
    request: Request,
    plan: Plan,
    queries: NDArray[np.float32],
    present: Present[Form],
) -> list[Form]:
    """Raises `BadQueryError` for a query with no usable distances."""
    if snapshot.graph is None and request.radius is None:
        return present(snapshot, request, runner.run(snapshot, plan, queries))
    results = []
    for number in range(len(queries)):
        answers = _answer_one(runner, snapshot, request, plan, queries[number : number + 1])
        results += present(snapshot, request, answers)
    return results


def _planned(snapshot: Snapshot, k: int, options: dict[str, Any]) -> tuple[Request, Plan]:
    excluded, shown = options.pop("exclude_ids", None), options.pop("shown_ids", None)
    request = checked_request(snapshot.schema, snapshot.options.metric, k, **options)
    return request, plan_for(snapshot, request, excluded, shown)


def answer_query(
    runner: Runner,
    snapshot: Snapshot,
    query: Any,
    k: int,
    options: dict[str, Any],
    present: Present[Form],
) -> Form:
    request, plan = _planned(snapshot, k, options)
    queries = checked_query(query, snapshot.options.metric, snapshot.items.vectors.dimension)
    try:
        return answer(runner, snapshot, request, plan, queries, present)[0]
    except BadQueryError:
        raise query_fault(queries) from None


def answer_batch(
    runner: Runner,
    snapshot: Snapshot,
    queries: Any,
    k: int,
    options: dict[str, Any],
    present: Present[Form],
    threads: int,
) -> list[Form]:
    request, plan = _planned(snapshot, k, options)
    rows = checked_queries(
        queries, "queries", snapshot.options.metric, snapshot.items.vectors.dimension
    )
    chunks: dict[int, list[Form]] = {}

    def work(start: int, stop: int) -> None:
        chunks[start] = answer(runner, snapshot, request, plan, rows[start:stop], present)

    calls = 1 if threads == 1 else _CALLS_PER_THREAD * threads
    run_chunks(work, len(rows), min(max(len(rows) // calls, 1), _QUERIES_PER_CALL), threads)
    return list(chain.from_iterable(chunks[start] for start in sorted(chunks)))
