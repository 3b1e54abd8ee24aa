"""Apply the rules to items that are in order already, by the engine's own walk.

The items become rows whose one-dimensional vectors are their places in the order. A scan of those
walks them in that order, so the rules are written once.
"""

from functools import cache
from itertools import count as counting

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits, Outcome
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.layout import Items
from variegate.core.compiled.meter import NO_LEASH, UNLIMITED, start_meter
from variegate.core.compiled.structs import opener
from variegate.core.items.identity import Identity
from variegate.core.items.vectors import built_items
from variegate.core.query.layout import Room, open_scratch
from variegate.core.query.parameters import parameters_of
from variegate.core.query.plan import BoundPlan
from variegate.core.query.radius import search_radius
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.rules.layout import Census
from variegate.core.rules.mmr import diversify
from variegate.core.state.view import View, longs

_QUERY = np.full((1, 1), -1, np.float32)
"""Under `ip`, its distance from a vector is that vector's one value."""
_NO_INTS, _NO_LONGS = np.empty(0, np.int32), np.empty(0, np.int64)
_open_items = opener(Items)


@cache
def _runner(diversity_dimension: int) -> Runner:
    return Runner(1, diversity_dimension)


def _codes(values: list[str]) -> NDArray[np.int32]:
    """A value's code is the first number that was offered for it."""
    return np.fromiter(map({"": 0}.setdefault, values, counting(1)), np.int32, len(values))


def _census(codes: NDArray[np.int32]) -> Census:
    counts = np.bincount(codes, minlength=len(codes) + 1)
    return Census(len(counts), counts, 0, _NO_LONGS, _NO_INTS, _NO_INTS, 0, _NO_INTS)


def walk_in_order(
    order: NDArray[np.int64],
    count: int,
    request: Request,
    columns: list[list[str]],
    points: NDArray[np.float32] | None,
    diversity_metric: str,
) -> Hits:
    """Hits whose ids are places in `order`. The items from number `count` on have been shown.

    The request's caps name `columns` by their places, and ρ is over `points`.
    """
    size, places = len(order), np.arange(len(order))
    codes = [_codes(values)[order] for values in columns]
    vectors, metrics = places.astype(np.float32)[:, None], ("ip", diversity_metric)
    items = built_items(vectors, None if points is None else points[order], metrics, places, codes)
    identity, censuses = Identity.of(places, places, None), list(map(_census, codes))
    addresses, no_labels = longs(census.address for census in censuses), _NO_LONGS
    view = View(items, size, identity.directory, addresses, no_labels, no_labels)
    request = request._replace(shown=places[count:])
    depth = min(request.depth, size) * (request.separation is not None)
    room = Room(size, len(censuses) * (size + 1), 0, depth)
    plan = BoundPlan.of(view, parameters_of(request, identity), room)
    runner = _runner(items.diversity.dimension)
    if request.radius is None:
        answers = runner.run(plan, _QUERY)
    else:
        answers = search_radius(runner, items, request, plan, plan.shown(), _QUERY, NO_LEASH)
    found, outcome, distance_count, _, separation, *_ = answers.reports[0].tolist()
    ids, distances = answers.ids[0, : int(found)], answers.distances[0, : int(found)]
    level = separation if request.is_spread else None
    return Hits(ids, distances, [], Outcome(int(outcome)), int(distance_count), 0, level)


@kernel
def _diversify_all(
    items: int, scratch: int, scores: NDArray[np.float64], diversity: float, kept: int
) -> None:
    pool = open_scratch(scratch).pool
    start_meter(pool.meter, 0, UNLIMITED, 0, 0)
    pool.hit_count = len(scores)
    for place in range(len(scores)):
        pool.hit_rows[place], pool.hit_scores[place] = place, scores[place]
    diversify(_open_items(items), pool, diversity, kept)


def diversified_places(
    hits: Hits, request: Request, points: NDArray[np.float32], diversity_metric: str
) -> NDArray[np.int64]:
    """Those of the hits that `diversity` keeps, in its order. ρ is over `points`."""
    metrics, runner = (diversity_metric, diversity_metric), _runner(points.shape[1])
    items = built_items(np.ascontiguousarray(points), None, metrics, hits.ids.copy(), ())
    loan, scores = runner.borrow(Room(len(hits), 0, 0, 0)), hits.scores.astype(np.float64)
    diversity = request.scalars["diversity"]
    _diversify_all(items.address, loan.scratch.address, scores, diversity, request.kept)
    places = loan.scratch.pool.hit_rows[: min(request.kept, len(hits))].astype(np.int64)
    runner.give_back(loan)
    return places
