"""What to ask the shards under each rule, and how their answers become one."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

from variegate.common.arguments import ABOVE_ZERO
from variegate.common.hits import Details, Hits
from variegate.common.info import IndexInfo
from variegate.core.items.schema import Schema
from variegate.core.query.merge import capped_values, diversified, joined, merged
from variegate.core.query.plan import refuse_too_many_spread_hits
from variegate.core.query.request import Request, checked_request
from variegate.server.codec.requests import Floats, Search
from variegate.server.router.lookup import Fetch, shown_details
from variegate.server.router.paged_walk import PagedWalk, first_page, unwanted

Ask = Callable[[Floats, Mapping[int, Search]], dict[int, list[Hits]]]
"""Asks these parts at once, and gives each one's answers to the queries.

It leaves out a part that is down if the search allows that, but never all the parts of the index.
"""

_CALL_COMPONENTS = 2**22
"""A batch is split, so that the `details` from one shard stay at about 16 MiB."""


def request_of(search: Search, info: IndexInfo) -> Request:
    """`info` describes any one part."""
    request = checked_request(Schema.of(info), info.metric, search.k, search.options)
    if request.is_spread:
        refuse_too_many_spread_hits(request, info.item_count * info.shard_count)
    return request


def search_parts(
    ask: Ask,
    info: IndexInfo,
    queries: Floats,
    search: Search,
    max_k: int,
    fetch: Fetch,
) -> list[Hits]:
    """Answer each query from all the parts. `info` describes any one of them."""
    request = request_of(search, info)
    if request.kept:
        found = search_parts(ask, info, queries, _for_candidates(search, request), max_k, fetch)
        chosen = (diversified(candidates, request, info) for candidates in found)
        return [hits if request.details else replace(hits, details=None) for hits in chosen]
    parts, first, shown = range(info.shard_count), search, None
    if "shown_ids" in search.options and (request.caps or request.is_spread):
        shown = shown_details(fetch, info, search.options["shown_ids"], search.allow_partial)
    is_paged = request.compares_hits and request.radius is None
    if shown is not None and not request.compares_hits:
        first = _past_shown(search, request, info, shown)
        # The provable method refuses a k above its own.
        is_paged = first.k > (search.k if info.method == "provable" else max_k)
    if is_paged:
        first = first_page(search, request, info, len(parts), max_k)
    elif request.radius is not None:
        # Each part's own best spread stands in for its share of the ball.
        first = replace(search, options=search.options | {"details": True})
    step = len(queries)
    if "details" in first.options:
        step = _CALL_COMPONENTS // (first.k * (info.diversity_dimension or info.dimension))
    step = max(step, 1)

    results = []
    for start in range(0, len(queries), step):
        chunk = queries[start : start + step]
        answers = ask(chunk, dict.fromkeys(parts, first))
        for row in range(len(chunk)):
            pages = {part: column[row] for part, column in answers.items()}
            if is_paged:
                walk = PagedWalk(first, request, info, max_k, shown)
                hits = _walk(ask, chunk[row : row + 1], pages, walk)
            else:
                hits = merged(joined(list(pages.values())), request, info, shown)
            hits.partial |= len(answers) < len(parts)
            if "details" not in search.options:
                hits.details = None
            results.append(hits)
    return results


def _for_candidates(search: Search, request: Request) -> Search:
    own = ("diversity", "candidates", "list_size")
    options = {name: value for name, value in search.options.items() if name not in own}
    options |= {"details": True, "recall": max(1 - request.miss, ABOVE_ZERO)}
    return Search(request.k, options, search.allow_partial)


def _past_shown(search: Search, request: Request, info: IndexInfo, shown: Details) -> Search:
    """What to ask under one cap, of parts that can count only their own share of the shown items.

    Full colours are filtered out. Each shown item of another colour may cost a part one hit.
    """
    [values], [(_, limit)] = capped_values(shown, request, info), request.caps
    spare = sum(count for color, count in Counter(values).items() if color and count < limit)
    where_not = unwanted(search, [values], request, info)
    return replace(search, k=search.k + spare, options=search.options | {"where_not": where_not})


def _walk(ask: Ask, query: Floats, pages: Mapping[int, Hits], walk: PagedWalk) -> Hits:
    partial = False
    result = walk.step(pages)
    while not isinstance(result, Hits):
        answers = ask(query, result)
        partial |= len(answers) < len(result)
        result = walk.step({part: answers[part][0] if part in answers else None for part in result})
    result.partial = partial
    return result
