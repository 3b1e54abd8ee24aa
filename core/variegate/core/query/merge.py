"""Merge several indexes' hits under a rule."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import FieldValues
from variegate.core.query.ordered_walk import diversified_places, walk_in_order
from variegate.core.query.request import Request

Rows = NDArray[np.int64]


def joined_fields(parts: Sequence[Mapping[str, FieldValues]]) -> dict[str, FieldValues]:
    """The columns that all have, end to end. Parts differ while a field is added or dropped."""
    return {
        name: np.concatenate([part[name] for part in parts])
        if isinstance(values, np.ndarray)
        else list(chain.from_iterable(part[name] for part in parts))
        for name, values in parts[0].items()
        if all(name in part for part in parts)
    }


def picked(values: FieldValues, rows: Rows) -> FieldValues:
    """Some of a column, which may be an array, a list or None."""
    if isinstance(values, list):
        return list(map(values.__getitem__, rows.tolist()))
    return None if values is None else values[rows]


def picked_fields(fields: Mapping[str, FieldValues], rows: Rows) -> dict[str, FieldValues]:
    return {name: picked(values, rows) for name, values in fields.items()}


def joined(parts: Sequence[Hits]) -> Hits:
    """The hits of one or more answers, end to end, with the sum of their work."""
    details = [part.details for part in parts if part.details is not None]
    hits = Hits(
        np.concatenate([part.ids for part in parts]),
        np.concatenate([part.distances for part in parts]),
        list(chain.from_iterable(part.colors for part in parts)),
        Outcome.EXHAUSTED,
        sum(part.distance_count for part in parts),
        sum(part.estimate_count for part in parts),
        scores=np.concatenate([part.scores for part in parts]),
        route=parts[0].route if len({part.route for part in parts}) == 1 else "",
        fields=joined_fields([part.fields for part in parts]),
    )
    if parts[0].keys is not None:
        hits.keys = list(chain.from_iterable(part.keys or () for part in parts))
    if indices := [part.query_indices for part in parts if part.query_indices is not None]:
        hits.query_indices = np.concatenate(indices)
    if details:
        hits.details = Details(
            np.concatenate([one.diversity_vectors for one in details]),
            joined_fields([one.fields for one in details]),
        )
    return hits


def taken(hits: Hits, rows: Rows) -> Hits:
    """Some of the hits, in the order given."""
    details = hits.details
    if details is not None:
        details = Details(details.diversity_vectors[rows], picked_fields(details.fields, rows))
    return Hits(
        hits.ids[rows],
        hits.distances[rows],
        picked(hits.colors, rows),
        hits.outcome,
        hits.distance_count,
        hits.estimate_count,
        hits.separation,
        picked(hits.keys, rows),
        hits.partial,
        details,
        hits.scores[rows],
        hits.route,
        picked_fields(hits.fields, rows),
        picked(hits.query_indices, rows),
    )


def merged(
    candidates: Hits, request: Request, info: IndexInfo, shown: Details | None = None
) -> Hits:
    """The answer from an index of the candidates alone.

    They need their `details`, if the request compares hits.
    """
    rows, found = walk(candidates, request, info, shown=shown)
    hits = taken(candidates, rows)
    hits.outcome, hits.separation = found.outcome, found.separation
    if request.cap_penalty is not None:
        hits.scores = found.scores
    return hits


def diversified(candidates: Hits, request: Request, info: IndexInfo) -> Hits:
    """What `diversity` keeps of candidates that have their `details`."""
    assert candidates.details is not None, "the parts were asked for them"
    points = candidates.details.diversity_vectors
    hits = taken(candidates, diversified_places(candidates, request, points, info.diversity_metric))
    if len(hits) == request.kept:
        hits.outcome = Outcome.FULL
    if request.is_spread:
        hits.separation = walk(hits, request, info)[1].separation
    return hits


def walk(
    candidates: Hits,
    request: Request,
    info: IndexInfo,
    settled: int = 0,
    shown: Details | None = None,
) -> tuple[Rows, Hits]:
    """The candidates that the rule keeps, and the search that found them.

    The first `settled` candidates go first, so that none of the others can evict one. `shown`
    describes the hits of earlier pages, from all the indexes. Under a penalty, the candidates'
    scores are without it, and the search's include it.
    """
    count = len(candidates)
    if request.cap_penalty is None:
        order = np.lexsort((candidates.ids, candidates.scores, np.arange(count) >= settled))
        scores = None
    else:
        order, scores = np.argsort(candidates.ids), candidates.scores.astype(np.float64)
    columns = capped_columns(candidates, request, info)
    points = None
    if request.is_spread and candidates.details is not None:
        points = candidates.details.diversity_vectors
    if shown is not None:
        shown_places = np.arange(count, count + len(shown.diversity_vectors))
        order = np.concatenate([order, shown_places])
        more = capped_values(shown, request, info)
        columns = [mine + theirs for mine, theirs in zip(columns, more, strict=True)]
        points = None if points is None else np.concatenate([points, shown.diversity_vectors])
    scalars: dict[str, object] = {"exact": True, "k_prime": request.k_prime}
    if request.is_spread:
        scalars |= (
            {"separation": request.separation} if request.radius is None else {"radius": count}
        )
    caps = tuple((number, limit) for number, (_, limit) in enumerate(request.caps))
    if request.per_query and candidates.query_indices is not None:
        owners = candidates.query_indices.astype(str).tolist()
        caps += ((len(columns), request.per_query),)
        columns = [*columns, owners + [""] * (len(order) - count)]
    numbers = {field: number for number, (field, _) in enumerate(request.caps)}
    at_most = tuple((numbers[field], label, limit) for field, label, limit in request.at_most)
    if request.cap_penalty is not None:
        scalars["cap_penalty"] = request.cap_penalty
    rules = Request(request.k, caps, scalars, at_most=at_most)
    found = walk_in_order(order, count, rules, columns, points, info.diversity_metric, scores)
    return order[found.ids], found


def capped_values(details: Details, request: Request, info: IndexInfo) -> list[list[str]]:
    """The values of each field in `request.caps`."""
    return [details.fields[info.fields[number].name] for number, _ in request.caps]


def capped_columns(hits: Hits, request: Request, info: IndexInfo) -> list[list[str]]:
    """As `capped_values`, of hits that may have come without their details."""
    if hits.details is None:
        return [hits.colors] if request.caps else []
    return capped_values(hits.details, request, info)
