"""Plan and run a search for several query vectors."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from variegate.common.arguments import ABOVE_ZERO
from variegate.common.limits import MAX_K
from variegate.core.compiled.meter import BAD_QUERY, DONE, HaltedError, Leash
from variegate.core.compiled.structs import addresses_of, columns_in
from variegate.core.items.queries import checked_queries
from variegate.core.query.interests_kernel import MEMORY_WORDS, search_together
from variegate.core.query.kernel import search_address
from variegate.core.query.ordered_walk import census_of
from variegate.core.query.parameters import parameters_of
from variegate.core.query.plan import BoundPlan, make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, BadQueryError, Loan, Runner
from variegate.core.query.search_structs import REPORT_SIZE
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.view import longs

_MISS_SHARE = 0.25
"""Of the caller's misses, what a list may have where one missed item can displace several hits."""


def _for_lists(request: Request) -> Request:
    """Under one hard cap, what a vector's own search drops is no hit. Other rules must wait."""
    scalars = {name: value for name, value in request.scalars.items() if name == "max_distance"}
    # One more than it needs shows that a list reaches past its last hit.
    k, miss = min(request.k, request.per_query or request.k) + 1, request.miss
    own = request._replace(k=k, kept=0, scalars=scalars)
    if request.compares_hits or request.cap_penalty is not None:
        first = ((request.reported_field, MAX_K),) if request.caps else ()  # It is still reported.
        miss, own = miss * _MISS_SHARE, own._replace(caps=first, at_most=())
    scalars["recall"] = max(1 - miss, ABOVE_ZERO)
    return own


def _with_cap_on_queries(snapshot: Snapshot, request: Request, loan: Loan) -> BoundPlan:
    """`per_query` is a cap on one more field: a row's query. A shown row has none."""
    items, view = snapshot.items, snapshot.view
    census = census_of(np.array([0] + [items.row_count] * (len(request.other_queries) + 1)))
    colors = addresses_of([*columns_in(items.colors), loan.scratch.row_queries])
    censuses = longs([*view.censuses, census.address])
    view = replace(view, items=replace(items, colors=colors), censuses=censuses)
    request = request._replace(caps=(*request.caps, (items.field_count, request.per_query)))
    plan = BoundPlan.of(view, parameters_of(request, snapshot.identity), loan.room)
    plan.owners = plan.owners, view, census
    return plan


def search_any(
    runner: Runner, snapshot: Snapshot, request: Request, query: NDArray[np.float32], leash: Leash
) -> Answers:
    """For a batch of one and `other_queries`. A third plane of `rows_and_colors` says whose."""
    queries = np.concatenate([query, request.other_queries])
    plan, lists = make_plan(snapshot, request), make_plan(snapshot, _for_lists(request))
    loan = runner.borrow(plan.room._replace(colors=plan.room.colors + len(queries) + 1))
    if request.per_query:
        plan = _with_cap_on_queries(snapshot, request, loan)
    # No item belongs to a repeated vector, so its list would never end.
    firsts = dict[bytes, int]()
    is_first = (firsts.setdefault(one.tobytes(), n) == n for n, one in enumerate(queries))
    answers = Answers(
        np.empty((1, plan.most), np.int64),
        np.empty((1, plan.most), np.float32),
        np.empty((3, 1, plan.most), np.int32),
        np.empty((1, REPORT_SIZE)),
        np.empty((1, plan.most)),
    )
    status = search_together(
        search_address(),
        plan.address,
        lists.address,
        loan.scratch.address,
        leash.stop,
        leash.allowance,
        request.per_query,
        np.zeros(MEMORY_WORDS, np.int64),
        queries,
        np.array([-math.inf if first else math.nan for first in is_first]),
        *answers,
    )
    runner.give_back(loan)
    if status == BAD_QUERY:
        checked_queries(queries, "queries", snapshot.options.metric, queries.shape[1])
    if status != DONE:
        raise BadQueryError if status == BAD_QUERY else HaltedError(status)
    return answers
