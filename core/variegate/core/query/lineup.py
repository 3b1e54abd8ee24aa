"""Apply the rules to items that are in order already, by the engine's own walk.

The items become rows whose one-dimensional vectors are their places in line. A scan of those walks
them in that order, so the rules are written once.
"""

from functools import cache, lru_cache
from itertools import count as counting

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
_LONGEST_KEPT = 8192


@cache
def _runner(diversity_dimension: int) -> Runner:
    return Runner(1, diversity_dimension)


class _Line:
    """The rows and the plan for one size of line. Only the colours change from walk to walk."""

    def __init__(
        self,
        size: int,
        count: int,
        request: Request,
        points: NDArray[np.float32] | None,
        diversity_metric: str,
    ) -> None:
        self._request, self._shown = request, np.arange(count, size, dtype=np.int32)
        self._columns = [
            (np.empty(size, np.int32), np.empty(size + 1, np.int64)) for _ in request.caps
        ]
        censuses = [
            Census(size + 1, counts, 0, _NO_LONGS, _NO_INTS, _NO_INTS, 0, _NO_INTS)
            for _, counts in self._columns
        ]
        self._items = built_items(
            np.arange(size, dtype=np.float32).reshape(-1, 1),
            points,
            ("ip", diversity_metric),
            np.arange(size),
            [codes for codes, _ in self._columns],
        )
        page = min(request.k, count)
        depth = page + size - count
        kept: Kept = [censuses]
        rules = RulesWords(
            items=self._items.address,
            live_count=size,
            excluded=keep(range(count, size), kept),
            excluded_count=size - count,
            **rule_words(request, depth, self._shown, censuses, kept),
        )
        words = PlanWords(
            pack_rules(rules, kept), EVERY_BLOCK.address, page, 1, 0, -1, main=_NO_CELLS.address
        )
        room = Room(size, len(censuses) * (size + 1), 0, 0, depth * (rules.crowd_limit > 0))
        self._plan = PackedPlan.of(words, kept, room)
        self._runner = _runner(self._items.diversity.dimension)

    def walk(self, order: NDArray[np.int64], columns: list[list[str]]) -> Hits:
        for (codes, counts), values in zip(self._columns, columns, strict=True):
            # A value's code is the first number that was offered for it.
            coded = map({"": 0}.setdefault, values, counting(1))
            codes[:] = np.fromiter(coded, np.int32, len(order))[order]
            counts[:] = np.bincount(codes, minlength=len(counts))
        runner, request, plan = self._runner, self._request, self._plan
        if request.radius is None:
            answers = runner.run(plan, _QUERY)
        else:
            answers = search_radius(
                runner, self._items, request, plan, self._shown, _QUERY, NO_LEASH
            )
        found, outcome, distance_count, _, separation, *_ = answers.reports[0].tolist()
        ids, distances = answers.ids[0, : int(found)], answers.distances[0, : int(found)]
        level = separation if request.is_spread else None
        return Hits(ids, distances, [], Outcome(int(outcome)), int(distance_count), 0, level)


@lru_cache(maxsize=256)
def _idle_lines(size: int, count: int, request: Request) -> list[_Line]:
    """Making a line takes several times as long as walking it."""
    return []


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
    size = len(order)
    idle = _idle_lines(size, count, request) if points is None and size <= _LONGEST_KEPT else []
    try:
        line = idle.pop()
    except IndexError:
        line = _Line(
            size, count, request, None if points is None else points[order], diversity_metric
        )
    hits = line.walk(order, columns)
    idle.append(line)
    return hits
