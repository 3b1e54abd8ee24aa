"""What calibration measures besides curves: typical distances, and the paper's graph's recall."""

import numpy as np

from variegate.core.calibration.trials import TRUTH, Sample, Trials, distances_between, misses
from variegate.core.items.vectors import vectors_at
from variegate.core.paper import Graph
from variegate.core.query.by_paper import default_list_size
from variegate.core.query.plan import make_plan
from variegate.core.query.request import Request
from variegate.core.query.search_structs import HIT_COUNT

_QUERIES = 100


def neighbor_distances(
    trials: Trials, own: Sample, ranks: tuple[int, ...]
) -> dict[int, tuple[float, float]]:
    """The median distance, and ρ, from an item to its neighbour of each rank that all have."""
    own, snapshot, medians = own[:_QUERIES], trials.snapshot, {}
    found = trials.run(Request(max(ranks)), TRUTH, own)
    mine = vectors_at(snapshot.items.diversity, own.hidden_rows[:, 0])
    for rank in ranks:
        if rank <= found.reports[:, HIT_COUNT].min():
            theirs = vectors_at(snapshot.items.diversity, found.rows_and_colors[0, :, rank - 1])
            apart = distances_between(mine, theirs, snapshot.options.diversity_metric)
            medians[rank] = float(np.median(found.distances[:, rank - 1])), float(np.median(apart))
    return medians


def _worst_recall(trials: Trials, graph: Graph, sample: Sample, field: int | None) -> float:
    snapshot, worst = trials.snapshot, 1.0
    codes = None if field is None else snapshot.codes(field)
    for k, k_prime in ((10, 10), (100, 100)) if field is None else ((10, 1), (100, 1), (100, 10)):
        request = Request(k, () if field is None else ((field, k_prime),))
        truth, plan = trials.run(request, TRUTH, sample), make_plan(snapshot, request)
        missed = 0.0
        for number, query in enumerate(sample.queries):
            rows, _ = graph.candidates(
                query.astype(np.float64), default_list_size(k), codes, k_prime
            )
            found = trials.runner.run(plan.over_rows(rows), query[None])
            missed += misses(found, truth, [number], k)[0]
        worst = min(worst, 1 - missed / len(sample))
    return worst


def graph_recalls(trials: Trials, sample: Sample) -> dict[str, float]:
    """The worst recall of the paper's search, with its default list, over a few k and k'."""
    graph = trials.snapshot.paper_graph
    if not isinstance(graph, Graph) or trials.snapshot.pending_count:
        return {}
    # The graph cannot leave a query's own row out, so neither does the truth.
    sample = Sample.of(sample.queries[:_QUERIES])
    return {
        "" if field is None else str(field): _worst_recall(trials, graph, sample, field)
        for field in (None, *range(len(trials.snapshot.fields)))
    }
