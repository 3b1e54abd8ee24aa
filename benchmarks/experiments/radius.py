"""The radius rule, against Gonzalez's algorithm on the exact ball."""

from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Ids
from benchmarks.harness import options, ours
from benchmarks.harness.timing import Contender, interleaved


@options.experiment("radius")
@click.option("-k", type=click.IntRange(min=2), default=10, help="Hits per query.")
@click.option("--ball", type=click.IntRange(min=2), default=500, help="Items within each R.")
def command(run: options.Run, k: int, ball: int) -> None:
    """The radius rule, against Gonzalez on the exact ball."""
    dataset = run.dataset
    if ball >= len(dataset.vectors):
        raise click.UsageError(f"--ball {ball} must be less than the {len(dataset.vectors)} items")
    balls, radii = [], []
    for query, keys in zip(dataset.query_points, truth.rankings(dataset), strict=True):
        ids = truth.nearest(keys, ball + 1)[: ball + 1]
        balls.append(ids[:ball])
        radii.append(float(_distances(dataset, query, ids[-2:]).mean()))

    driver, asked = run.engine().driver, [{"k": k, "radius": radius} for radius in radii]
    if run.preparing:
        return
    contender = Contender(ours.NAME, "default", lambda: driver.calls(dataset.queries, asked))
    (passes,) = interleaved([contender], run.passes)
    timing = sorted(passes, key=lambda each: each.seconds)[len(passes) // 2]
    found = np.array([_separation(dataset, ids) for ids in timing.answers])
    greedy = np.array([_separation(dataset, gonzalez(dataset, ids, k)) for ids in balls])
    outside = sum(
        bool((_distances(dataset, query, ids) > radius + truth.ROUNDING_SLACK * abs(radius)).any())
        for query, ids, radius in zip(dataset.query_points, timing.answers, radii, strict=True)
    )
    if outside:
        run.report.faults.append(f"{outside} answers hold an item beyond R")
    run.report.tables["Separation achieved"] = [
        {
            "k": k,
            "Ball": ball,
            "Mean C": f"{found.mean():.4g}",
            "Gonzalez's": f"{greedy.mean():.4g}",
            "Ratio": f"{found.mean() / greedy.mean():.3f}",
            "At least as good": f"{np.mean(found >= greedy):.1%}",
            "Short": f"{np.mean([len(ids) < min(k, ball) for ids in timing.answers]):.1%}",
            "Mean µs": timing.seconds / len(asked) * 1e6,
            "p99 µs": float(np.quantile(timing.calls, 0.99)) * 1e6,
            "Distances": timing.distances,
            "Estimates": timing.estimates,
        }
    ]


def gonzalez(dataset: Dataset, ball: Ids, k: int) -> Ids:
    """Start at the ball's first item, and keep adding the one farthest from those chosen."""
    points = dataset.diversity_points[ball].astype(np.float64)
    chosen, gaps = [0], np.full(len(ball), np.inf)
    while len(chosen) < min(k, len(ball)):
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
        gaps[chosen[-1]] = -1
        chosen.append(int(gaps.argmax()))
    return ball[chosen]


def _separation(dataset: Dataset, ids: Ids) -> float:
    """The least ρ between two hits. An answer with no pair scores nothing."""
    if len(ids) < 2:
        return 0.0
    points = dataset.diversity_points[ids].astype(np.float64)
    first, second = np.triu_indices(len(ids), 1)
    return dataset.separation_at(np.square(points[first] - points[second]).sum(axis=1).min())


def _distances(dataset: Dataset, query: NDArray[Any], ids: Ids) -> NDArray[np.float64]:
    points = dataset.points[ids].astype(np.float64)
    if dataset.metric == "ip":
        return np.asarray(-(points @ query))
    squares = np.square(points - query).sum(axis=1)
    return np.asarray(np.sqrt(squares) if dataset.metric == "l2" else squares / 2)
