"""The kernel's columns as the library returns them, or as the server does."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import ROUTES, Details, Hits, Outcome
from variegate.core.items.texts import NO_TEXTS, Texts
from variegate.core.items.vectors import vectors_at
from variegate.core.query.layout import HIT_COUNT, SEPARATION
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers
from variegate.core.query.table import HitTable
from variegate.core.state.reading import fields_at
from variegate.core.state.snapshot import Snapshot

Form = TypeVar("Form", Hits, HitTable)
Present = Callable[[Snapshot, Request, Answers], list[Form]]

_OUTCOMES = {outcome.value: outcome for outcome in Outcome}
_ROUTES = dict(enumerate(ROUTES))
_NO_COLOR = NO_TEXTS.plus([""])


def as_hits(snapshot: Snapshot, request: Request, answers: Answers) -> list[Hits]:
    ids, distances, rows_and_colors, reports, scores = answers
    labels = snapshot.fields[request.reported_field].labels if snapshot.fields else None
    is_spread, keys, results = request.is_spread, snapshot.keys, []
    for number, (found, outcome, distance_count, estimate_count, separation, route, _) in enumerate(
        reports.tolist()
    ):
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
        if request.boosts:
            hits.scores = scores[number, :count]
        if request.returning:
            hits.fields = fields_at(snapshot, request.returning, rows_and_colors[0, number, :count])
        if keys is not None:
            hits.keys = keys.take(rows_and_colors[0, number, :count]).tolist()
        if request.details:
            hits.details = _details(snapshot, rows_and_colors[0, number, :count])
        results.append(hits)
    return results


def reported_labels(snapshot: Snapshot, request: Request) -> Texts:
    """What the hits' colour codes stand for."""
    if not snapshot.fields:
        return _NO_COLOR
    vocabulary = snapshot.fields[request.reported_field].vocabulary
    return Texts(vocabulary.text, vocabulary.starts)


def as_tables(snapshot: Snapshot, request: Request, answers: Answers) -> list[HitTable]:
    ids, distances, rows_and_colors, reports, scores = answers
    labels = reported_labels(snapshot, request)
    table = HitTable(ids, distances, rows_and_colors[1], labels, reports)
    if request.is_spread:
        table.separations = reports[:, SEPARATION].tolist()
    if snapshot.keys is not None:
        table.keys = [snapshot.keys.take(rows).tolist() for rows in _rows_of_each(answers)]
    if request.details:
        table.details = [_details(snapshot, rows) for rows in _rows_of_each(answers)]
    if request.boosts:
        table.scores = scores
    if request.returning:
        rows_of_each = _rows_of_each(answers)
        table.fields = [fields_at(snapshot, request.returning, rows) for rows in rows_of_each]
    return [table]


def _rows_of_each(answers: Answers) -> list[NDArray[np.int32]]:
    counts = answers.reports[:, HIT_COUNT].tolist()
    return [answers.rows_and_colors[0, row, : int(count)] for row, count in enumerate(counts)]


def _details(snapshot: Snapshot, rows: NDArray[np.int32]) -> Details:
    return Details(
        vectors_at(snapshot.items.diversity, rows).astype(np.float32),
        fields_at(snapshot, snapshot.field_names, rows),
    )
