"""Apply the rules to items that are in order already, by the engine's own walk.

The items become rows whose one-dimensional vectors are their places in the order. A scan of those
walks them in that order, so the rules are written once. A penalty needs their very scores, which
they then get from a boost.
"""

from dataclasses import replace
from functools import cache
from itertools import count as counting

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits, Outcome
from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.meter import NO_LEASH, UNLIMITED, start_meter
from variegate.core.compiled.structs import addresses_of, opener
from variegate.core.items.identity import Identity
from variegate.core.items.vectors import built_items
from variegate.core.query.parameters import parameters_of
from variegate.core.query.plan import BoundPlan
from variegate.core.query.radius import search_radius
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.query.search_structs import Room, open_scratch
from variegate.core.rules.mmr import diversify
from variegate.core.rules.rule_structs import Census
from variegate.core.state.view import View, longs
from variegate.core.state.vocabulary import Vocabulary

_QUERY = np.full((1, 1), -1, np.float32)
"""Under `ip`, its distance from a vector is that vector's one value."""
_NO_INTS, _NO_LONGS = np.empty(0, np.int32), np.empty(0, np.int64)
_open_items = opener(ItemStore)


@cache
def _runner(diversity_dimension: int) -> Runner:
    return Runner(1, diversity_dimension)


def _codes(values: list[str], named: list[str]) -> NDArray[np.int32]:
    """A value's code is its place in `named`, or else the first number that was offered for it."""
    code_of = dict(zip(named, counting()))
    return np.fromiter(map(code_of.setdefault, values, counting(len(named))), np.int32, len(values))


def census_of(counts: NDArray[np.int64]) -> Census:
    """It lists no rows, and so serves a cap but not a filter."""
    return Census(len(counts), counts, 0, _NO_LONGS, _NO_INTS, _NO_INTS, 0, _NO_INTS)


def walk_in_order(
    order: NDArray[np.int64],
    count: int,
    request: Request,
    columns: list[list[str]],
    points: NDArray[np.float32] | None,
    diversity_metric: str,
    scores: NDArray[np.float64] | None = None,
) -> Hits:
    """Hits whose ids are places in `order`. The items from number `count` on have been shown.

    The request's caps name `columns` by their places, and ρ is over `points`. With the first
    `count` items' `scores`, `order` only breaks ties.
    """
    size, places = len(order), np.arange(len(order))
    named = list(dict.fromkeys(["", *(label for _, label, _ in request.at_most)]))
    codes = [_codes(values, named)[order] for values in columns]
    vectors, metrics = (
        places.astype(np.float32)[:, None] * (scores is None),
        ("ip", diversity_metric),
    )
    items = built_items(vectors, None if points is None else points[order], metrics, places, codes)
    if scores is not None:
        numbers = np.zeros(size)
        numbers[:count] = scores[order[:count]]
        items = replace(items, numbers=addresses_of([numbers]))
        request = request._replace(boosts=((0, -1.0),))
    identity, color_count = Identity.of(places, places, None), size + len(named)
    censuses = [census_of(np.bincount(column, minlength=color_count)) for column in codes]
    vocabularies = [Vocabulary.of(named)] * len(codes) if request.at_most else []
    addresses, labels = (longs(one.address for one in each) for each in (censuses, vocabularies))
    view = View(items, size, identity.directory, addresses, labels, _NO_LONGS)
    request = request._replace(shown=places[count:])
    depth = min(request.depth, size) * (request.separation is not None)
    room = Room(size, len(censuses) * color_count, 0, depth)
    plan = BoundPlan.of(view, parameters_of(request, identity), room, request.has_scores)
    runner = _runner(items.diversity.dimension)
    if request.radius is None:
        answers = runner.run(plan, _QUERY)
    else:
        answers = search_radius(runner, items, request, plan, plan.shown(), _QUERY, NO_LEASH)
    found, outcome, distance_count, _, separation, *_ = answers.reports[0].tolist()
    ids, distances = answers.ids[0, : int(found)], answers.distances[0, : int(found)]
    level = separation if request.is_spread else None
    hits = Hits(ids, distances, [], Outcome(int(outcome)), int(distance_count), 0, level)
    if scores is not None:
        hits.scores = answers.scores[0, : len(ids)]
    return hits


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
