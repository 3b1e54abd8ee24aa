"""Run the paper's indexing algorithms with proofs, on all cores."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.workers import Progress, core_count, no_progress, run_chunks
from variegate.core.paper.paper_structs import read_only
from variegate.core.paper.proofs.checks import check_provable
from variegate.core.paper.proofs.graph import ProvableGraph, representative_count
from variegate.core.paper.proofs.index_kernels import (
    EdgeBits,
    Pairs,
    Points,
    colorful_index,
    general_index,
    measure_pairs,
)
from variegate.core.paper.proofs.items import ProofItems

_CHUNK = 32


def build_provable(
    vectors: NDArray[Any],
    metric: str,
    codes: NDArray[np.int32] | None,
    diversity_vectors: NDArray[Any] | None,
    diversity_metric: str | None,
    *,
    k: int | None = None,
    k_prime: int | None = None,
    alpha: float | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> ProvableGraph:
    """Build the general index, and the colorful one if there are colour codes (0 for no value)."""
    count = len(vectors)
    k, k_prime, alpha = check_provable(count, metric, k, k_prime, alpha)
    items = ProofItems.of(vectors, metric, codes, diversity_vectors, diversity_metric)

    def for_all_rows(stage: str, work: Callable[[int, int], object]) -> None:
        run_chunks(work, count, _CHUNK, threads or core_count(), stage, progress)

    def all_pairs(stage: str, points: Points) -> Pairs:
        pairs = np.empty((count, count), np.float32)
        for_all_rows(stage, partial(measure_pairs, points, pairs))
        return pairs

    distances = diversities = all_pairs("Measuring all pairs", items.points)
    if items.features is not items.points:
        diversities = all_pairs("Measuring diversity", items.features)
    order = np.empty((count, count), np.uint16)

    def sort(start: int, stop: int) -> None:
        order[start:stop] = np.argsort(distances[start:stop], axis=1)

    for_all_rows("Sorting all pairs", sort)

    def link(stage: str, algorithm: Callable[..., None], variety: NDArray[Any]) -> EdgeBits:
        edges = np.zeros((count, -(-count // 8)), np.uint8)
        per_bag = representative_count(k, k_prime)
        for_all_rows(stage, partial(algorithm, distances, order, variety, per_bag, alpha, edges))
        return read_only(edges)

    general = link("Linking the general graph", general_index, diversities)
    colorful = None
    if items.colors is not None:
        colorful = link("Linking the colourful graph", colorful_index, items.colors)
    return ProvableGraph(k, k_prime, alpha, items, general, colorful)
