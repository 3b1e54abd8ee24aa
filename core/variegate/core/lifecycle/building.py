"""Build an index: cluster, store the items node by node, encode, link and calibrate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.workers import Progress
from variegate.core.items.columns import ColorColumn
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.vectors import as_rows, built_items, moved, vectors_at
from variegate.core.lifecycle.calibration import calibrate, sample_size
from variegate.core.paper.methods import build_graph, check_size
from variegate.core.recall.effort import Calibration
from variegate.core.sources.layout import Layer
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.graphing import fill, place
from variegate.core.sources.making.layers import RowList, fit_projection, make_layer
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.column import Column
from variegate.core.state.fields import (
    Directory,
    Field,
    by_frequency,
    count_heavy,
    is_light,
)
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.vocabulary import Vocabulary

MIN_ITEMS_FOR_CELLS = 1024
"""Below this, measuring every item is about as quick."""


@dataclass(frozen=True)
class Catalogue:
    """Checked items, in any order."""

    vectors: NDArray[Any]
    diversity_vectors: NDArray[np.float32] | None
    ids: NDArray[np.int64]
    keys: NDArray[np.object_] | None
    colors: dict[str, ColorColumn]
    attributes: AttributeColumns

    @classmethod
    def of_live(cls, snapshot: Snapshot) -> "Catalogue":
        items = snapshot.items
        rows = np.flatnonzero(snapshot.are_alive(np.arange(items.row_count)))
        rows = rows[np.argsort(items.ids[rows])]
        return cls(
            vectors_at(items.vectors, rows),
            vectors_at(items.diversity, rows) if items.has_diversity_vectors else None,
            items.ids[rows],
            None if snapshot.keys is None else snapshot.keys[rows],
            {
                field.name: ColorColumn(snapshot.codes(number)[rows], field.labels.tolist())
                for number, field in enumerate(snapshot.fields)
            },
            snapshot.attributes.columns(rows),
        )


def filled_light(
    trained: Layer,
    codes: RowList,
    heavy_count: int,
    clusterer: Clusterer,
    is_held_out: NDArray[np.bool_],
) -> Layer:
    """A layer with these cells, and just the rows that have no heavy colour."""
    rows = np.flatnonzero(is_light(codes, heavy_count)).astype(np.int32)
    return fill(clusterer, place(clusterer, trained, rows, is_held_out, ""), is_held_out, codes)


def build_field(
    name: str,
    column: ColorColumn,
    main: Layer,
    clusterer: Clusterer,
    is_held_out: NDArray[np.bool_],
    rng: np.random.Generator,
) -> Field:
    codes, light = column.codes, make_layer(main.width)
    counts = np.bincount(codes, minlength=len(column.labels))
    heavy_count = count_heavy(counts) if main.cell_count else 0
    if heavy_count:
        rows = np.flatnonzero(is_light(codes, heavy_count) & ~is_held_out).astype(np.int32)
        # Even with no light item, one may be written later, and a layer needs a centroid.
        light = clusterer.train(
            rows if len(rows) else np.zeros(1, np.int32), rng, "Clustering light colours"
        )
        light = filled_light(light, codes, heavy_count, clusterer, is_held_out)
    labels, vocabulary = np.array(column.labels, object), Vocabulary.of(column.labels)
    return Field(
        name, Column(codes), labels, vocabulary, counts, Directory(codes), light, heavy_count
    )


def build_snapshot(
    catalogue: Catalogue,
    options: Options,
    sample_queries: NDArray[np.float32] | None,
    threads: int,
    progress: Progress,
) -> Snapshot:
    count, rng = len(catalogue.vectors), np.random.default_rng(options.seed)
    check_size(options, count)
    projection = fit_projection(catalogue.vectors, options.metric, rng)
    clusterer = Clusterer(as_rows(catalogue.vectors, options.metric), projection, threads, progress)
    # Calibration's queries must be as new to the centroids as users' will be.
    held_out, is_held_out = (
        rng.choice(count, sample_size(count), replace=False),
        np.zeros(count, bool),
    )
    is_held_out[held_out] = True
    order = rows = np.arange(count, dtype=np.int32)
    placed = None
    if count >= MIN_ITEMS_FOR_CELLS and clusterer.can_encode(rows):
        trained = clusterer.train(rows[~is_held_out], rng, "Clustering")
        placed = place(clusterer, trained, rows, is_held_out, "Making the graph's nodes")
        order = placed.rows

    places, is_held_out = np.argsort(order), is_held_out[order]
    colors = {
        name: by_frequency(ColorColumn(column.codes[order], column.labels))
        for name, column in catalogue.colors.items()
    }
    diversity = catalogue.diversity_vectors
    items = built_items(
        moved(catalogue.vectors, places),
        None if diversity is None else moved(diversity, places),
        (options.metric, options.diversity_metric),
        catalogue.ids[order],
        [column.codes for column in colors.values()],
    )
    keys = None if catalogue.keys is None else catalogue.keys[order]
    clusterer, main = replace(clusterer, vectors=items.vectors), make_layer(projection.width)
    if placed is not None:
        first = next((column.codes for column in colors.values()), None)
        main = fill(clusterer, replace(placed, rows=rows), is_held_out, first)
    snapshot = Snapshot(
        options=options,
        items=items,
        keys=keys,
        identity=Identity.of(items.ids, np.argsort(items.ids), keys),
        fields=tuple(
            build_field(name, column, main, clusterer, is_held_out, rng)
            for name, column in colors.items()
        ),
        projection=projection,
        main=main,
        graph=build_graph(options, items, threads, progress),
        calibration=Calibration(),
        sample_queries=sample_queries,
        live_count=count,
    )
    snapshot = snapshot.with_columns(snapshot.fields, Attributes.of(catalogue.attributes.at(order)))
    snapshot = snapshot.readied()
    own_rows = places[held_out].astype(np.int32)
    return replace(snapshot, calibration=calibrate(snapshot, own_rows, threads, progress)).readied()
