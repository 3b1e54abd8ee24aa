"""The paper's graph, which every method but `auto` adds to the cells."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.structs import columns_in
from variegate.core.compiled.workers import Progress
from variegate.core.items.options import Options
from variegate.core.items.vectors import parts_of
from variegate.core.paper.heuristics import graph, graph_builder
from variegate.core.paper.proofs.checks import check_provable
from variegate.core.paper.proofs.graph import ProvableGraph, load_provable
from variegate.core.paper.proofs.provable_builder import build_provable

AnyGraph = graph.Graph | ProvableGraph


def check_size(options: Options, item_count: int) -> None:
    """Refuse, before any work, what the method cannot build."""
    if options.method == "provable":
        check_provable(item_count, options.metric, options.k, options.k_prime, options.alpha)


def _inputs(items: ItemStore) -> tuple[NDArray[Any], Any, Any]:
    """The vectors; the first field's codes and the diversity vectors, where there are any."""
    return (
        parts_of(items.vectors)[0],
        columns_in(items.colors)[0] if items.field_count else None,
        parts_of(items.diversity)[0] if items.has_diversity_vectors else None,
    )


def build_graph(
    options: Options, items: ItemStore, threads: int, progress: Progress
) -> AnyGraph | None:
    vectors, codes, diversity = _inputs(items)
    if options.method == "auto":
        return None
    if options.method == "provable":
        return build_provable(
            vectors,
            options.metric,
            codes,
            diversity,
            options.diversity_metric,
            k=options.k,
            k_prime=options.k_prime,
            alpha=options.alpha,
            threads=threads,
            progress=progress,
        )
    return graph_builder.build_graph(
        vectors,
        options.metric,
        codes,
        degree=options.degree,
        list_size=options.list_size,
        alpha=options.alpha,
        m=1 if options.method == "standard" else options.m,
        threads=threads,
        seed=options.seed,
        progress=progress,
    )


def load_graph(
    options: Options,
    items: ItemStore,
    settings: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> AnyGraph | None:
    vectors, codes, diversity = _inputs(items)
    if options.method == "auto":
        return None
    if options.method == "provable":
        return load_provable(
            vectors, options.metric, codes, diversity, options.diversity_metric, settings, arrays
        )
    return graph.load_graph(vectors, options.metric, settings, arrays)
