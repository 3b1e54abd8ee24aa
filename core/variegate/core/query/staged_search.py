"""Run a request's stages on one index."""

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Hits
from variegate.core.compiled.meter import Leash
from variegate.core.query.answers import hits_in
from variegate.core.query.interests import search_any
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.runner import Answers, Runner
from variegate.core.query.search_structs import (
    DISTANCE_COUNT,
    ESTIMATE_COUNT,
    HIT_COUNT,
    OUTCOME,
    SEPARATION,
)
from variegate.core.query.stages import in_stages
from variegate.core.state.snapshot import Snapshot


def search_in_stages(
    runner: Runner, snapshot: Snapshot, request: Request, query: NDArray[np.float32], leash: Leash
) -> Answers:
    """Answer one query, given as a batch of one."""
    runs, shown = list[Answers](), [snapshot.identity.integers(request.shown, "shown_ids")]

    def find(stage: Request) -> Hits:
        stage = stage._replace(shown=np.concatenate(shown))
        if stage.other_queries is None:
            runs.append(runner.run(make_plan(snapshot, stage), query, leash))
        else:
            runs.append(search_any(runner, snapshot, stage, query, leash))
        [hits] = hits_in(snapshot, stage, runs[-1])
        shown.append(hits.ids)
        return hits

    order, outcome = in_stages(request, find)

    def joined(column: str) -> NDArray[np.generic]:
        parts = [
            getattr(run, column)[..., : len(ids)] for run, ids in zip(runs, shown[1:], strict=True)
        ]
        return np.concatenate(parts, axis=-1).take(order, axis=-1)

    columns = ["ids", "distances", "rows_and_colors", *["scores"] * request.has_scores]
    answers = runs[-1]._replace(**{column: joined(column) for column in columns})  # type: ignore[arg-type]
    report = answers.reports[0]
    for count in (DISTANCE_COUNT, ESTIMATE_COUNT):
        report[count] = sum(run.reports[0, count] for run in runs)
    report[HIT_COUNT], report[OUTCOME] = len(order), outcome.value
    if request.is_spread and len(order):
        plan = make_plan(snapshot, request.for_separation(len(order)))
        measured = runner.run(plan.over_rows(answers.rows_and_colors[0, 0]), query, leash)
        report[SEPARATION] = measured.reports[0, SEPARATION]
    return answers
