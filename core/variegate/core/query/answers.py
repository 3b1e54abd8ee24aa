"""The kernel's columns as `Hits`."""

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import ROUTES, Details, Hits, Outcome
from variegate.core.items.vectors import vectors_at
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers
from variegate.core.state.retrieval import fields_at
from variegate.core.state.snapshot import Snapshot

_OUTCOMES = {outcome.value: outcome for outcome in Outcome}
_ROUTES = dict(enumerate(ROUTES))


def hits_in(snapshot: Snapshot, request: Request, answers: Answers) -> list[Hits]:
    """Without their text ids, details and fields."""
    ids, distances, rows_and_colors, reports, scores = answers
    labels = snapshot.fields[request.reported_field].labels if snapshot.fields else None
    is_spread, results = request.is_spread, []
    for number, (
        found,
        outcome,
        distance_count,
        estimate_count,
        separation,
        route,
        *_,
    ) in enumerate(reports.tolist()):
        count = int(found)
        hits = Hits(
            ids[number, :count],
            distances[number, :count],
            [""] * count
            if labels is None
            else labels.take(rows_and_colors[1, number, :count]).tolist(),
            _OUTCOMES[outcome],
            int(distance_count),
            int(estimate_count),
            separation if is_spread else None,
        )
        hits.route = _ROUTES[route]
        if request.has_scores:
            hits.scores = scores[number, :count]
        if request.other_queries is not None:
            hits.query_indices = rows_and_colors[2, number, :count]
        results.append(hits)
    return results


def whole_hits_in(snapshot: Snapshot, request: Request, answers: Answers) -> list[Hits]:
    results, keys = hits_in(snapshot, request, answers), snapshot.keys
    if keys is not None or request.returning or request.details:
        for number, hits in enumerate(results):
            rows = answers.rows_and_colors[0, number, : len(hits)]
            hits.fields = fields_at(snapshot, request.returning, rows)
            hits.keys = None if keys is None else keys.take(rows).tolist()
            hits.details = details_at(snapshot, rows) if request.details else None
    return results


def details_at(snapshot: Snapshot, rows: NDArray[np.int32]) -> Details:
    return Details(
        vectors_at(snapshot.items.diversity, rows).astype(np.float32),
        fields_at(snapshot, snapshot.field_names, rows),
    )
