"""A search that has been checked and planned, and its running for a query or a batch."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits
from variegate.core.compiled.meter import NO_LEASH, Leash
from variegate.core.compiled.workers import run_chunks
from variegate.core.items.queries import checked_queries, checked_query, query_fault, typed_queries
from variegate.core.query.answers import whole_hits_in
from variegate.core.query.by_paper import paper_candidates
from variegate.core.query.interests import search_any
from variegate.core.query.plan import BoundPlan, make_plan
from variegate.core.query.radius import search_radius
from variegate.core.query.request import checked_request
from variegate.core.query.runner import Answers, BadQueryError, Runner
from variegate.core.query.search_structs import BY_GRAPH, DISTANCE_COUNT, DUE, HIT_COUNT, ROUTE
from variegate.core.query.staged_search import search_in_stages
from variegate.core.state.snapshot import Snapshot

_QUERIES_PER_CALL = 64
_CALLS_PER_THREAD = 4
"""So that the threads of a batch end together, though queries differ and some start late."""


class Prepared:
    """Any number of threads may run it, on the one version of the index that it holds."""

    __slots__ = ("is_one_call", "plan", "request", "runner", "snapshot")

    def __init__(
        self, runner: Runner, snapshot: Snapshot, k: int, options: Mapping[str, Any]
    ) -> None:
        self.runner, self.snapshot = runner, snapshot
        self.request = checked_request(snapshot.schema, snapshot.options.metric, k, options)
        has_steps = "radius" in self.request.scalars or self.request.has_stages
        if (others := self.request.other_queries) is not None:
            shape = snapshot.options.metric, snapshot.items.vectors.dimension
            checked = typed_queries(others, "other_queries", *shape)
            self.request, has_steps = self.request._replace(other_queries=checked), True
        self.plan = make_plan(snapshot, self.request)
        self.is_one_call = snapshot.paper_graph is None and not has_steps
        """Whether the kernel at `search_address` answers it alone, given `plan`."""

    def search(self, query: Any, leash: Leash = NO_LEASH) -> Hits:
        snapshot = self.snapshot
        queries = checked_query(query, snapshot.options.metric, snapshot.items.vectors.dimension)
        return whole_hits_in(snapshot, self.request, self.answers(queries, leash))[0]

    def search_batch(self, queries: Any, threads: int) -> list[Hits]:
        snapshot = self.snapshot
        rows = checked_queries(
            queries, "queries", snapshot.options.metric, snapshot.items.vectors.dimension
        )
        chunks: dict[int, list[Hits]] = {}

        def work(start: int, stop: int) -> None:
            chunks[start] = whole_hits_in(snapshot, self.request, self.answers(rows[start:stop]))

        calls = 1 if threads == 1 else _CALLS_PER_THREAD * threads
        most = _QUERIES_PER_CALL if self.is_one_call else 1
        run_chunks(work, len(rows), min(max(len(rows) // calls, 1), most), threads)
        return list(chain.from_iterable(chunks[start] for start in sorted(chunks)))

    def answers(self, queries: NDArray[np.float32], leash: Leash = NO_LEASH) -> Answers:
        """For a single query, unless it `is_one_call`."""
        try:
            if self.is_one_call:
                return self.runner.run(self.plan, queries, leash)
            if self.request.has_stages:
                return search_in_stages(self.runner, self.snapshot, self.request, queries, leash)
            if self.request.other_queries is not None:
                return search_any(self.runner, self.snapshot, self.request, queries, leash)
            return self._in_steps(queries, leash)
        except BadQueryError:
            raise query_fault(queries) from None

    def _in_steps(self, query: NDArray[np.float32], leash: Leash) -> Answers:
        """By the paper's graph where that covers the search and does not come short."""
        runner, snapshot, request = self.runner, self.snapshot, self.request

        def run(plan: BoundPlan) -> Answers:
            if request.radius is None:
                return runner.run(plan, query, leash)
            return search_radius(runner, snapshot.items, request, plan, plan.shown(), query, leash)

        if snapshot.paper_graph is not None:
            runner.run(self.plan.but(most=0), query)  # The paper's kernels do not check the query.
        found = paper_candidates(snapshot, request, query[0], leash)
        if found is None:
            return run(self.plan)
        rows, distance_count = found
        answers = run(self.plan.over_rows(rows))
        answers.reports[0, ROUTE] = BY_GRAPH
        if answers.reports[0, HIT_COUNT] < answers.reports[0, DUE]:
            distance_count += answers.reports[0, DISTANCE_COUNT]
            answers = run(self.plan)
        answers.reports[0, DISTANCE_COUNT] += distance_count
        return answers
