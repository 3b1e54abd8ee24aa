"""Codes, cells and links as a bundle's arrays, and back."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from variegate.core.compiled.lanes import CACHE_LINE, LANES
from variegate.core.graph.clustering import RETIRED, Centroids, RowList
from variegate.core.graph.graph_structs import DEGREE, MAX_WIDTH, NO_LINK, TAIL_BYTES, Codebook
from variegate.core.items.arrays import AnyArray, Streamed
from variegate.core.state.cells import Cells
from variegate.core.state.item_graph import PLAIN, ItemGraph, Links
from variegate.core.state.snapshot import Snapshot
from variegate.core.storage.bundle import Bundle, require, within

_NUMBERS = (
    "scale",
    "axis_step",
    "width",
    "residual_variance",
    "residual_likeness",
    "usual_residual",
)


def _table_names(snapshot: Snapshot) -> dict[str, str]:
    return {PLAIN: "links"} | {name: f"links_{n}" for n, name in enumerate(snapshot.field_names)}


def bundled_graph(snapshot: Snapshot, rows: RowList) -> tuple[dict[str, Any], dict[str, AnyArray]]:
    """For a bundle that has `rows`, in that order. Links to other rows are dropped."""
    graph, row_count = snapshot.linked_graph, snapshot.items.row_count
    places = np.full(row_count + 1, NO_LINK, np.int32)
    places[rows] = np.arange(len(rows))

    def links_at(links: Links, some: RowList) -> Links:
        return places.take(links[some].view(np.uint32), mode="clip")

    cells, codebook = graph.cells, graph.codebook
    used = np.flatnonzero(cells.centroids.regions != RETIRED)
    arrays: dict[str, AnyArray] = {
        "center": codebook.center,
        "axes": codebook.axes,
        "codes": Streamed.of(rows, graph.codes.__getitem__),
        "unlinked": places[graph.backlog],
        "centroids": cells.centroids.codes[used],
        "cell_sizes": cells.sizes[used],
        "cell_churn": cells.churn[used],
        "cell_radii": graph.radii[used],
        "typical_radius": np.array([graph.typical_radius]),
        "cell_regions": cells.centroids.regions[used],
        "region_centroids": cells.centroids.region_codes,
    }
    for name, saved in _table_names(snapshot).items():
        if name in graph.links:
            arrays[saved] = Streamed.of(rows, partial(links_at, graph.links[name]))
    return {name: getattr(codebook, name) for name in _NUMBERS}, arrays


def _codebook(bundle: Bundle, snapshot: Snapshot) -> Codebook:
    numbers, vectors = bundle.settings["codebook"], snapshot.items.vectors
    width, dimension = numbers["width"], vectors.dimension
    require(width in range(CACHE_LINE, MAX_WIDTH + 1, CACHE_LINE), f"codes cannot be {width} wide")
    return Codebook(
        center=bundle.array("center", np.float64, dimension),
        axes=bundle.array("axes", np.int8, 2 * (width - TAIL_BYTES) * dimension),
        dimension=dimension,
        metric=vectors.metric,
        **numbers,
    )


def read_graph(bundle: Bundle, snapshot: Snapshot) -> ItemGraph:
    codebook, count = _codebook(bundle, snapshot), snapshot.items.row_count
    codes = bundle.array("centroids", np.uint8, None, codebook.width)
    region_codes = bundle.array("region_centroids", np.uint8, None, codebook.width)
    regions = within(
        "regions", bundle.array("cell_regions", np.int32, len(codes)), 0, len(region_codes)
    )
    sizes = within("cells' sizes", bundle.array("cell_sizes", np.int64, len(codes)), 0, count + 1)
    require(len(codes) and sizes.sum() == count, "its cells do not hold its items")
    homes = np.repeat(np.arange(len(codes), dtype=np.int32), sizes)
    cells = Cells.of(
        Centroids(codes, regions, region_codes), np.arange(count, dtype=np.int32), homes
    )
    unlinked = within("unlinked rows", bundle.array("unlinked", np.int32, None), 0, count)
    is_linked = np.ones(count, np.uint8)
    is_linked[unlinked] = 0
    return ItemGraph(
        codebook,
        bundle.array("codes", np.uint8, count, codebook.width),
        replace(cells, churn=bundle.array("cell_churn", np.int64, len(codes))),
        homes,
        is_linked,
        {
            name: within("links", bundle.array(saved, np.int32, count, DEGREE), NO_LINK, count)
            for name, saved in _table_names(snapshot).items()
            if saved in bundle.arrays or name == PLAIN
        },
        unlinked,
        radii=np.pad(bundle.array("cell_radii", np.float32, len(codes)), (0, LANES)),
        typical_radius=float(bundle.array("typical_radius", np.float64, 1)[0]),
    )
