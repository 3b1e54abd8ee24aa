"""Check a caller's query or batch, and answer it on one thread or several."""

from itertools import chain
from typing import Any

from variegate.core.compiled.workers import run_chunks
from variegate.core.lifecycle.intake import checked_queries, checked_query, query_fault
from variegate.core.query.answers import Form, Present
from variegate.core.query.request import Request
from variegate.core.query.runner import BadQueryError, Runner
from variegate.core.query.running import answer, plan_for
from variegate.core.state.snapshot import Snapshot

_QUERIES_PER_CALL = 64
_CALLS_PER_THREAD = 4
"""So that the threads of a batch end together, though queries differ and some start late."""


def answer_query(
    runner: Runner,
    snapshot: Snapshot,
    request: Request,
    query: Any,
    exclude_ids: Any,
    details: bool,
    present: Present[Form],
) -> Form:
    plan = plan_for(snapshot, request, exclude_ids)
    queries = checked_query(query, snapshot.options.metric, snapshot.items.vectors.dimension)
    try:
        return answer(runner, snapshot, request, plan, queries, details, present)[0]
    except BadQueryError:
        raise query_fault(queries) from None


def answer_batch(
    runner: Runner,
    snapshot: Snapshot,
    request: Request,
    queries: Any,
    exclude_ids: Any,
    details: bool,
    present: Present[Form],
    threads: int,
) -> list[Form]:
    plan = plan_for(snapshot, request, exclude_ids)
    rows = checked_queries(
        queries, "queries", snapshot.options.metric, snapshot.items.vectors.dimension
    )
    chunks: dict[int, list[Form]] = {}

    def work(start: int, stop: int) -> None:
        chunks[start] = answer(runner, snapshot, request, plan, rows[start:stop], details, present)

    calls = 1 if threads == 1 else _CALLS_PER_THREAD * threads
    run_chunks(work, len(rows), min(max(len(rows) // calls, 1), _QUERIES_PER_CALL), threads)
    return list(chain.from_iterable(chunks[start] for start in sorted(chunks)))
