"""Build an index: cluster, store the items cell by cell, encode, and calibrate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.layout import Layer
from variegate.core.compiled.workers import Progress
from variegate.core.items.columns import ColorColumn
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.vectors import as_rows, built_items, moved, vectors_at
from variegate.core.lifecycle.calibration import calibrate, sample_size
from variegate.core.paper.methods import build_graph, check_size
from variegate.core.recall.effort import Calibration
from variegate.core.sources.layers import (
    Encoder,
    RowList,
    cells_of_rows,
    fit_projection,
    make_layer,
)
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.column import Column
from variegate.core.state.fields import (
    Directory,
    Field,
    by_frequency,
    count_heavy,
    is_light,
    mark_heavy,
)
from variegate.core.state.snapshot import Snapshot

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


def _cluster(
    encoder: Encoder, count: int, held_out: RowList, rng: np.random.Generator
) -> tuple[Layer, RowList]:
    """Centroids for all items, and each item's cell; no centroids if cells would not serve."""
    rows = np.arange(count, dtype=np.int32)
    if count < MIN_ITEMS_FOR_CELLS or not encoder.can_encode(rows):
        return make_layer(encoder.projection.width), np.zeros(count, np.int32)
    # Calibration's queries must be as new to the centroids as users' will be.
    layer = encoder.train(np.delete(rows, held_out), rng, "Clustering")
    return layer, encoder.assign(layer, rows, "Sorting into cells")[0]


def filled_light(light: Layer, codes: RowList, heavy_count: int, encoder: Encoder) -> Layer:
    """A layer with the centroids of `light`, and just the rows that have no heavy colour."""
    rows = np.flatnonzero(is_light(codes, heavy_count)).astype(np.int32)
    cells = encoder.assign(light, rows)[0]
    order = np.argsort(cells, kind="stable")
    empty = make_layer(
        light.width,
        light.cell_count,
        bits=light.bits,
        centroids=light.centroids,
        centroid_bits=light.centroid_bits,
    )
    return encoder.fill(empty, rows[order], cells[order])


def _build_field(
    name: str, column: ColorColumn, main: Layer, encoder: Encoder, rng: np.random.Generator
) -> Field:
    codes = column.codes
    counts = np.bincount(codes, minlength=len(column.labels))
    heavy_count = count_heavy(counts) if main.cell_count else 0
    light, masks = make_layer(main.width), np.zeros(main.cell_count + 1, np.int64)
    if heavy_count:
        mark_heavy(masks, cells_of_rows(main, len(codes)), codes, heavy_count)
        rows = np.flatnonzero(is_light(codes, heavy_count)).astype(np.int32)
        # Even with no light item, one may be written later, and a layer needs a centroid.
        light = encoder.train(
            rows if len(rows) else np.zeros(1, np.int32), rng, "Clustering light colours"
        )
        light = filled_light(light, codes, heavy_count, encoder)
    directory = Directory(column.labels, codes, main)
    return Field(
        name,
        Column(codes),
        np.array(column.labels, object),
        counts,
        directory,
        light,
        heavy_count,
        masks,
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
    encoder = Encoder(as_rows(catalogue.vectors, options.metric), projection, threads, progress)
    held_out = rng.choice(count, sample_size(count), replace=False).astype(np.int32)
    main, cells = _cluster(encoder, count, held_out, rng)

    order = np.argsort(cells, kind="stable")
    places = np.argsort(order)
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
    encoder = replace(encoder, vectors=items.vectors)
    if main.cell_count:
        main = encoder.fill(main, np.arange(count, dtype=np.int32), cells[order])
    snapshot = Snapshot(
        options=options,
        items=items,
        keys=keys,
        identity=Identity.of(items.ids, np.argsort(items.ids), keys),
        fields=tuple(
            _build_field(name, column, main, encoder, rng) for name, column in colors.items()
        ),
        projection=projection,
        main=main,
        graph=build_graph(options, items, threads, progress),
        calibration=Calibration(),
        sample_queries=sample_queries,
        live_count=count,
    )
    snapshot = snapshot.with_columns(snapshot.fields, Attributes.of(catalogue.attributes.at(order)))
    own_rows = places[held_out].astype(np.int32)
    return replace(snapshot, calibration=calibrate(snapshot, own_rows, threads, progress))
