"""Answers as plain arrays, which a server can encode with no Python object for each hit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import ROUTES, Details, Hits, Outcome
from variegate.common.items import FieldValues
from variegate.core.items.texts import NO_TEXTS, Texts
from variegate.core.query.layout import (
    DISTANCE_COUNT,
    ESTIMATE_COUNT,
    HIT_COUNT,
    OUTCOME,
    REPORT_SIZE,
    ROUTE,
)


@dataclass(slots=True, eq=False)
class HitTable:
    """A row for each query, valid up to its hit count. The rest is as in `Hits`."""

    ids: NDArray[np.int64]
    distances: NDArray[np.float32]
    colors: NDArray[np.int32]
    """Numbers of `labels`."""
    labels: Texts
    reports: NDArray[np.float64]
    """As the search kernel writes them."""
    separations: list[float] | None = None
    keys: list[list[str]] | None = None
    details: list[Details] | None = None
    partial: bool = False
    scores: NDArray[np.float64] | None = None
    """Only under a boost."""
    fields: list[dict[str, FieldValues]] | None = None

    @classmethod
    def of(cls, hits: Hits) -> "HitTable":
        reports = np.zeros((1, REPORT_SIZE))
        reports[0, HIT_COUNT], reports[0, OUTCOME] = len(hits), hits.outcome.value
        reports[0, DISTANCE_COUNT] = hits.distance_count
        reports[0, ESTIMATE_COUNT] = hits.estimate_count
        reports[0, ROUTE] = ROUTES.index(hits.route)
        return cls(
            np.array(hits.ids, np.int64, ndmin=2),
            np.array(hits.distances, np.float32, ndmin=2),
            np.arange(len(hits), dtype=np.int32)[None],
            NO_TEXTS.plus(hits.colors),
            reports,
            None if hits.separation is None else [hits.separation],
            None if hits.keys is None else [hits.keys],
            None if hits.details is None else [hits.details],
            hits.partial,
            np.array(hits.scores, np.float64, ndmin=2) if hits.scores.dtype == np.float64 else None,
            [hits.fields] if hits.fields else None,
        )

    def __len__(self) -> int:
        return len(self.reports)

    def ranking(self, row: int) -> Hits:
        """A copy of one query's ids, distances and scores, which is all that recall reads."""
        count, outcome = self.reports[row, [HIT_COUNT, OUTCOME]].astype(np.int64).tolist()
        ids, distances = self.ids[row, :count].copy(), self.distances[row, :count].copy()
        scores = distances if self.scores is None else self.scores[row, :count].copy()
        return Hits(ids, distances, [""] * count, Outcome(outcome), scores=scores)
