"""Apply the rules to items that are in order already, by the engine's own walk.

The items become rows whose one-dimensional vectors are their places in line. A scan of those walks
them in that order, so the rules are written once.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits, Outcome
from variegate.core.compiled.meter import NO_LEASH
from variegate.core.items.vectors import built_items
from variegate.core.query.layout import Room
from variegate.core.query.pacing import EVERY_BLOCK
from variegate.core.query.packing import (
    Kept,
    PackedPlan,
    PlanWords,
    RulesWords,
    keep,
    pack_rules,
    rule_words,
)
from variegate.core.query.radius import search_radius
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.rules.layout import Census
from variegate.core.sources.making.layers import make_layer

_QUERY = np.full((1, 1), -1, np.float32)
"""Under `ip`, its distance from a vector is that vector's one value."""
_NO_CELLS = make_layer(0)
_NO_INTS, _NO_LONGS = np.empty(0, np.int32), np.empty(0, np.int64)


@cache
def _runner(diversity_dimension: int) -> Runner:
    return Runner(1, diversity_dimension)


def _coded(values: list[str]) -> tuple[NDArray[np.int32], Census]:
    labels = dict.fromkeys(["", *values])
    code_of = dict(zip(labels, range(len(labels)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, values), np.int32, len(values))
    counts = np.bincount(codes, minlength=len(labels))
    return codes, Census(len(labels), counts, 0, _NO_LONGS, _NO_INTS, _NO_INTS, 0, _NO_INTS)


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
    places, shown = np.argsort(order), np.arange(count, len(order), dtype=np.int32)
    coded = [_coded(column) for column in columns]
    vectors, censuses = places.astype(np.float32).reshape(-1, 1), [census for _, census in coded]
    items = built_items(
        vectors, points, ("ip", diversity_metric), places, [codes for codes, _ in coded]
    )
    page = min(request.k, count)
    kept: Kept = []
    rules = RulesWords(
        items=items.address,
        live_count=len(order),
        excluded=keep(range(count, len(order)), kept),
        excluded_count=len(shown),
        **rule_words(request, page + len(shown), shown, censuses, kept),
    )
    words = PlanWords(
        pack_rules(rules, kept), EVERY_BLOCK.address, page, 1, 0, -1, main=_NO_CELLS.address
    )
    colors = sum(census.color_count for census in censuses)
    room = Room(len(order), colors, 0, 0, (page + len(shown)) * (rules.crowd_limit > 0))
    plan, runner = PackedPlan.of(words, kept, room), _runner(items.diversity.dimension)
    if request.radius is None:
        answers = runner.run(plan, _QUERY)
    else:
        answers = search_radius(runner, items, request, plan, shown, _QUERY, NO_LEASH)
    found, outcome, distance_count, _, separation, *_ = answers.reports[0].tolist()
    ids, distances = answers.ids[0, : int(found)], answers.distances[0, : int(found)]
    level = separation if request.is_spread else None
    return Hits(ids, distances, [], Outcome(int(outcome)), int(distance_count), 0, level)
