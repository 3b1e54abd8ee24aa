"""Build an index: store, encode and cluster the items, order them by cell, link and calibrate."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn
from variegate.common.values import labels_of
from variegate.core.calibration.calibrator import calibrate
from variegate.core.compiled.workers import Progress
from variegate.core.graph.clustering import Encoder
from variegate.core.items.arrays import AnyArray, Streamed, aligned_zeros, reorder
from variegate.core.items.columns import ColorColumn
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.precision import PRECISIONS, storage_of, stored_copy
from variegate.core.items.vectors import as_rows, built_items, vectors_at
from variegate.core.lifecycle.refit import calibrated, codebook_for, unlinked_graph, with_links
from variegate.core.paper.methods import build_graph, check_size
from variegate.core.query.runner import Runner
from variegate.core.recall.curves import Calibration
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.column import Column
from variegate.core.state.fields import Field, by_frequency
from variegate.core.state.item_graph import MIN_ITEMS
from variegate.core.state.snapshot import Snapshot


@dataclass(frozen=True)
class Catalogue:
    """Checked items, in any order."""

    vectors: AnyArray
    diversity_vectors: AnyArray | None
    ids: NDArray[np.int64]
    keys: NDArray[np.object_] | None
    colors: dict[str, ColorColumn]
    attributes: AttributeColumns

    @classmethod
    def of_live(cls, snapshot: Snapshot) -> "Catalogue":
        """Its vectors are read from `snapshot`, which must be held meanwhile."""
        items, rows = snapshot.items, snapshot.live_rows()
        rows = rows[np.argsort(items.ids[rows])]
        diversity = Streamed.of(rows, partial(vectors_at, items.diversity))
        return cls(
            Streamed.of(rows, partial(vectors_at, items.vectors)),
            diversity if items.has_diversity_vectors else None,
            items.ids[rows],
            None if snapshot.keys is None else snapshot.keys[rows],
            {
                field.name: ColorColumn(field.codes.values[rows], field.labels.tolist())
                for field in snapshot.fields
            },
            snapshot.attributes.columns(rows),
        )

    def composed(self) -> "Catalogue":
        """With one label for all spellings of an accent, which older formats kept apart."""

        def merged(codes: NDArray[np.int32], labels: list[str]) -> tuple[Any, list[str]]:
            first: dict[str, int] = {}
            places = [first.setdefault(label, len(first)) for label in labels_of(labels)]
            return np.array(places, np.int32)[codes], list(first)

        def merged_tags(column: TagColumn) -> TagColumn:
            codes, labels = merged(column.codes, column.labels)
            if len(labels) == len(column.labels):
                return TagColumn(column.starts, codes, labels)
            owners = np.repeat(np.arange(len(column.starts) - 1), np.diff(column.starts))
            firsts = np.sort(np.unique(owners * len(labels) + codes, return_index=True)[1])
            return TagColumn(np.searchsorted(firsts, column.starts), codes[firsts], labels)

        colors = {name: ColorColumn(*merged(c.codes, c.labels)) for name, c in self.colors.items()}
        tags = {name: merged_tags(column) for name, column in self.attributes.tags.items()}
        return replace(self, colors=colors, attributes=replace(self.attributes, tags=tags))


def snapshot_of(catalogue: Catalogue, storage: int, options: Options, id_order: Any) -> Snapshot:
    """Of items whose vectors are as stored, with no graph yet."""
    diversity, ids = catalogue.diversity_vectors, catalogue.ids
    items = built_items(
        np.asarray(catalogue.vectors),
        None if diversity is None else np.asarray(diversity),
        (options.metric, options.diversity_metric),
        ids,
        (),
        storage,
    )
    return Snapshot(
        options=options,
        items=items,
        ids=Column(ids),
        alive=Column(items.alive),
        keys=catalogue.keys,
        identity=Identity.of(ids, id_order, catalogue.keys),
        fields=tuple(Field.of(*named) for named in catalogue.colors.items()),
        attributes=Attributes.of(catalogue.attributes),
        calibration=Calibration.of(len(catalogue.colors)),
        live_count=len(ids),
    ).readied()


def build_snapshot(
    catalogue: Catalogue,
    options: Options,
    sample_queries: NDArray[np.float32] | None,
    threads: int,
    progress: Progress,
) -> Snapshot:
    count, rng = len(catalogue.vectors), np.random.default_rng(options.seed)
    check_size(options, count)
    storage, graph = storage_of(catalogue.vectors.dtype, options.precision), None
    vectors, diversity = stored_copy(catalogue.vectors, storage), catalogue.diversity_vectors
    diversity = None if diversity is None else stored_copy(diversity, PRECISIONS["float32"])
    order = rows = np.arange(count, dtype=np.int32)
    if count >= MIN_ITEMS:
        stored = as_rows(vectors, options.metric, storage)
        codebook = codebook_for(stored, rows, rng)
        encoder = Encoder(
            stored, codebook, aligned_zeros((count, codebook.width), np.uint8), threads
        )
        centroids = encoder.cluster(rows, rng, progress)
        homes = encoder.place(rows, centroids, progress)
        order = np.argsort(homes, kind="stable").astype(np.int32)
        for array in (vectors, encoder.codes, *([] if diversity is None else [diversity])):
            reorder(array, order)
        graph = unlinked_graph(encoder, centroids, rows, homes[order])
    ordered = Catalogue(
        vectors,
        diversity,
        catalogue.ids[order],
        None if catalogue.keys is None else catalogue.keys[order],
        {
            name: by_frequency(ColorColumn(column.codes[order], column.labels))
            for name, column in catalogue.colors.items()
        },
        catalogue.attributes.at(order),
    )
    snapshot = snapshot_of(ordered, storage, options, np.argsort(ordered.ids))
    paper_graph = build_graph(options, snapshot.items, threads, progress)
    snapshot = replace(snapshot, paper_graph=paper_graph, sample_queries=sample_queries).readied()
    runner = Runner.of(snapshot.items)
    snapshot = with_links(snapshot, graph, runner, threads, progress)
    return calibrated(snapshot, calibrate(lambda: snapshot, runner, threads, progress))
