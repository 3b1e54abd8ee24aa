"""Separation and several caps, across shards.

A shard's own walk would drop an item for the sake of one that the whole's walk has dropped. So the
shards send their best items under no rule, a page at a time, and only the router walks. Its hits
are settled as far as every shard's pages reach.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.filters import FILTERS
from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.core.query.binder import SEPARATION_BUDGET, SEPARATION_BUDGET_PER_HIT
from variegate.core.query.merge import capped_columns, capped_values, joined, taken, walk
from variegate.core.query.request import Request
from variegate.server.codec.requests import Search

MAX_WALKED = 2**20
"""The most items that are fetched for one query, even an exact one."""
_PAGE_COMPONENTS = 2**22
_MISS_SHARE = 0.1
"""Of the caller's misses, what a page may have: one missed item can displace several hits."""
_LEAST_MISS, _MOST_MISS = 1e-9, 0.5
_PASSED_ON = (
    *FILTERS,
    "max_distance",
    "boost",
    "exclude_ids",
    "shown_ids",
    "returning",
    "other_queries",
)

Place = tuple[float, int]
"""In the walk: a score, then an id."""


def first_page(search: Search, request: Request, info: IndexInfo, parts: int, max_k: int) -> Search:
    """What every shard is asked first."""
    options: dict[str, Any] = {"details": True}
    for name in _PASSED_ON:
        if name in search.options:
            options[name] = search.options[name]
    # The provable method refuses any k but its own, unless the search is exact.
    if request.miss == 0 or info.method == "provable":
        options["exact"] = True
    else:
        options["recall"] = 1 - min(max(request.miss * _MISS_SHARE, _LEAST_MISS), _MOST_MISS)
    size = min(3 * request.k // parts + 16, _largest_page(info, max_k))
    return Search(size, options, search.allow_partial)


def _largest_page(info: IndexInfo, max_k: int) -> int:
    return min(max_k, _PAGE_COMPONENTS // (info.diversity_dimension or info.dimension))


class PagedWalk:
    """One query's walk. Give `step` the pages that it asks for, until it gives the answer."""

    def __init__(
        self, first: Search, request: Request, info: IndexInfo, max_k: int, shown: Details | None
    ) -> None:
        self._first, self._request, self._info, self._shown = first, request, info, shown
        self._largest_page = _largest_page(info, max_k)
        self._budget = MAX_WALKED
        if request.separation is not None and request.miss:
            self._budget = SEPARATION_BUDGET + SEPARATION_BUDGET_PER_HIT * request.k
        self._pool: list[Hits] = []
        """The settled hits, then the candidates that lie beyond some shard's reach."""
        self._settled = self._fetched = 0
        self._reaches: dict[int, Place] = {}
        """Of the shards that have more."""
        self._excluded: dict[int, NDArray[np.int64] | list[str]] = {}

    def step(self, pages: Mapping[int, Hits | None]) -> Hits | dict[int, Search]:
        """The answer, or what to ask which shards next. None is a shard that has dropped out."""
        for part, page in pages.items():
            self._add(part, page)
        pool, k = joined(self._pool), self._request.k
        rows, found = walk(pool, self._request, self._info, self._settled, self._shown)
        if self._request.separation is not None:  # Less the walk's own distances, which are places.
            pool.distance_count += found.distance_count - len(pool)
        score, last_id = min(self._reaches.values(), default=(math.inf, 0))
        if self._request.cap_penalty is not None:
            return self._soft_step(pool, rows, found, (score, last_id))
        is_sure = (pool.scores < score) | ((pool.scores == score) & (pool.ids <= last_id))
        is_sure[: self._settled] = True
        settled = rows[is_sure[rows]]
        if len(settled) == k or not self._reaches:
            return _answer(pool, rows, found.outcome, found.separation)
        if self._fetched >= self._budget:
            pool = taken(pool, settled)
            rows, found = walk(pool, self._request, self._info, shown=self._shown)
            return _answer(pool, rows, Outcome.BUDGET, found.separation)

        self._pool = [taken(pool, np.concatenate([settled, np.flatnonzero(~is_sure)]))]
        self._settled = len(settled)
        goal = _place(pool, rows[-1]) if len(rows) == k else (math.inf, 0)
        columns = capped_columns(taken(pool, settled), self._request, self._info)
        if self._shown is not None:
            more = capped_values(self._shown, self._request, self._info)
            columns = [mine + theirs for mine, theirs in zip(columns, more, strict=True)]
        where_not = unwanted(self._first, columns, self._request, self._info)
        return self._next_pages(self._first.options | {"where_not": where_not}, len(rows), goal)

    def _soft_step(
        self, pool: Hits, rows: NDArray[np.int64], found: Hits, reach: Place
    ) -> Hits | dict[int, Search]:
        """Under a penalty no colour is ever out, so all that was fetched is walked each time."""
        self._pool, hits = [pool], taken(pool, rows)
        hits.scores, hits.outcome, hits.separation = found.scores, found.outcome, found.separation
        goal = _place(hits, -1) if len(hits) == self._request.k else (math.inf, 0)
        if goal <= reach:
            return hits
        if self._fetched >= self._budget:
            hits.outcome = Outcome.BUDGET
            return hits
        return self._next_pages(self._first.options, int(np.sum(hits.scores < reach[0])), goal)

    def _next_pages(
        self, options: dict[str, Any], hit_count: int, goal: Place
    ) -> dict[int, Search]:
        # Hits come ever more slowly, so ask for more than their rate so far suggests.
        growth = min(max(2 * self._request.k / (hit_count + 0.5) - 1.5, 0.5), 4)
        size = min(self._fetched * growth, self._budget - self._fetched) / len(self._reaches)
        size = min(max(math.ceil(size), self._first.k), self._largest_page)
        return {
            part: Search(
                size, options | {"exclude_ids": self._excluded[part]}, self._first.allow_partial
            )
            for part, reach in self._reaches.items()
            if reach < goal
        }

    def _add(self, part: int, page: Hits | None) -> None:
        self._reaches.pop(part, None)
        if page is None:
            return
        if self._request.caps:  # A plain search reports the first field, not the capped one.
            page.colors = capped_columns(page, self._request, self._info)[0]
        self._pool.append(page)
        self._fetched += len(page)
        if page.outcome is Outcome.FULL:
            self._reaches[part] = _place(page, -1)
            before = self._excluded.get(part, self._first.options.get("exclude_ids", page.ids[:0]))
            # A request holds integer ids or text ids, so keep to the caller's kind.
            self._excluded[part] = (
                before + (page.keys or [])
                if isinstance(before, list)
                else np.concatenate([before, page.ids])
            )


def unwanted(
    search: Search, columns: list[list[str]], request: Request, info: IndexInfo
) -> dict[str, list[str]]:
    """The caller's `where_not`, and the colours that these values of the capped fields fill."""
    where_not = dict(search.options.get("where_not", {}))
    for (number, limit), values in zip(request.caps, columns, strict=True):
        rooms = rooms_of(request, number, limit, values)
        if full := [color for color, room in rooms.items() if room <= 0]:
            name = info.fields[number].name
            where_not[name] = [*where_not.get(name, ()), *full]
    return where_not


def rooms_of(request: Request, field: int, limit: int, values: list[str]) -> dict[str, int]:
    """What is left under its cap for each colour that these values or `at_most` name."""
    own = {label: most for number, label, most in request.at_most if number == field}
    counts = Counter(values)
    return {color: own.get(color, limit) - counts[color] for color in {*own, *counts} - {""}}


def _place(hits: Hits, row: int) -> Place:
    return float(hits.scores[row]), int(hits.ids[row])


def _answer(
    pool: Hits, rows: NDArray[np.int64], outcome: Outcome, separation: float | None
) -> Hits:
    # An item that one page missed may have come in the next, and so joined out of turn.
    hits = taken(pool, rows[np.lexsort((pool.ids[rows], pool.scores[rows]))])
    hits.outcome, hits.separation = outcome, separation
    return hits
