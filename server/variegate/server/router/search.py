"""What to ask the shards under each rule, and how their answers become one."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from variegate.common.arguments import ABOVE_ZERO
from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.limits import MAX_K
from variegate.core.items.schema import Schema
from variegate.core.query.merge import capped_values, diversified, joined, merged, taken, walk
from variegate.core.query.plan import refuse_too_many_spread_hits
from variegate.core.query.request import Request, checked_request
from variegate.core.query.stages import in_stages
from variegate.server.codec.requests import Floats, Search
from variegate.server.router.lookup import Fetch, shown_details
from variegate.server.router.paged_walk import PagedWalk, first_page, rooms_of, unwanted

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
    if (
        request.per_query
        and (most := request.per_query * (len(request.other_queries) + 1)) < search.k
    ):
        # Or a walk would page through every item, for hits that cannot be.
        found = search_parts(ask, info, queries, replace(search, k=most), max_k, fetch)
        return [
            hits if len(hits) < most else replace(hits, outcome=Outcome.EXHAUSTED) for hits in found
        ]
    if request.has_stages:
        return [_in_stages(ask, info, query[None], search, max_k, fetch) for query in queries]
    parts, first, shown = range(info.shard_count), search, None
    if "shown_ids" in search.options and (request.caps or request.is_spread):
        shown = shown_details(fetch, info, search.options["shown_ids"], search.allow_partial)
    is_paged = request.compares_hits and request.radius is None
    if request.cap_penalty is not None:
        first = _without(search, "cap_penalty")
    if shown is not None and not request.compares_hits:
        first = _past_shown(first, request, info, shown)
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
        if request.cap_penalty is not None and not is_paged:
            answers = _with_nearest(ask, chunk, answers, search, request, info)
        for row in range(len(chunk)):
            pages = {part: column[row] for part, column in answers.items()}
            if is_paged:
                paged = PagedWalk(first, request, info, max_k, shown)
                hits = _walk(ask, chunk[row : row + 1], pages, paged)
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


def _without(search: Search, *names: str) -> Search:
    options = {name: value for name, value in search.options.items() if name not in names}
    return replace(search, options=options)


def _with_nearest(
    ask: Ask,
    queries: Floats,
    capped: dict[int, list[Hits]],
    search: Search,
    request: Request,
    info: IndexInfo,
) -> dict[int, list[Hits]]:
    """Under one cap and a penalty, the answer lies within the capped best k and the plain best k.

    Both come with scores that have no penalty, which is the router's to add.
    """
    plain = _without(search, "cap_penalty", "color", "k_prime", "caps", "at_most")
    plain.options["caps"] = {info.fields[request.reported_field].name: MAX_K}  # For its colours.
    answers = ask(queries, dict.fromkeys(capped, plain))
    both = {part: map(joined, zip(capped[part], answers[part], strict=True)) for part in answers}
    return {
        part: [taken(hits, np.unique(hits.ids, return_index=True)[1]) for hits in column]
        for part, column in both.items()
    }


def _in_stages(
    ask: Ask, info: IndexInfo, query: Floats, search: Search, max_k: int, fetch: Fetch
) -> Hits:
    request, stages = request_of(search, info), list[Hits]()
    base = _without(search, "at_least", "group_size", "list_size").options
    if request.is_spread:
        base["details"] = True
    if info.method == "provable":  # It refuses any k but its own, unless the search is exact.
        base["exact"] = True

    def find(stage: Request) -> Hits:
        options = {**base, **stage.scalars, "where": {}}
        for is_tag, field, is_wanted, labels in stage.tests:
            if is_wanted:
                name = info.tag_fields[field] if is_tag else info.fields[field].name
                options["where"][name] = labels
        if stage.caps != request.caps:
            options["k_prime"] = stage.caps[0][1]
        if stages:
            shown, before = search.options.get("shown_ids", []), joined(stages)
            # A request holds integer ids or text ids, so keep to the caller's kind.
            if before.keys is not None and isinstance(shown, list):
                options["shown_ids"] = shown + before.keys
            else:
                options["shown_ids"] = np.concatenate([np.array(shown, np.int64), before.ids])
        one = Search(stage.k, options, search.allow_partial)
        stages.extend(search_parts(ask, info, query, one, max_k, fetch))
        return stages[-1]

    order, outcome = in_stages(request, find)
    hits = taken(joined(stages), order)
    hits.outcome, hits.partial = outcome, any(stage.partial for stage in stages)
    if request.is_spread:
        hits.separation = walk(hits, request.for_separation(request.k), info)[1].separation
    if "details" not in search.options:
        hits.details = None
    return hits


def _past_shown(search: Search, request: Request, info: IndexInfo, shown: Details) -> Search:
    """What to ask under one cap, of parts that can count only their own share of the shown items.

    Full colours are filtered out. Each shown item of another colour may cost a part one hit.
    """
    [values], [(field, limit)] = capped_values(shown, request, info), request.caps
    rooms = rooms_of(request, field, limit, values)
    spare = sum(rooms[color] > 0 for color in values if color)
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
