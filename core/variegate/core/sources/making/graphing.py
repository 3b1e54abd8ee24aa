"""Build a layer's graph: place the rows in nodes, then encode and link those."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import INNER_PRODUCT, NO_BOOST, Probe
from variegate.core.compiled.meter import Meter
from variegate.core.sources.layout import LINKS, Cursor, Layer, Queue
from variegate.core.sources.making import link_kernels, node_kernels
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import RowList, empty_blocks, make_layer

_MOST_SPLIT_AT_ONCE = 8192
"""Splitting costs the square of the rows, and a cell of copies may hold any number."""
_CELLS_PER_CHUNK, _GROUPS_PER_CHUNK = 8, 64


@dataclass(frozen=True)
class Placement:
    """Rows by cell, then group, then node; and the cell, group and node of each, numbered so."""

    layer: Layer
    rows: RowList
    cells: RowList
    groups: NDArray[np.int64]
    nodes: NDArray[np.int64]
    squares: NDArray[np.float32]
    """Of each row's offset from its cell."""


def place(
    clusterer: Clusterer, layer: Layer, rows: RowList, is_held_out: NDArray[np.bool_], stage: str
) -> Placement:
    """Into a trained layer. A row that `is_held_out` moves no centroid."""
    cells, squares = clusterer.assign(layer, rows, stage and "Sorting into cells")
    order = np.argsort(cells, kind="stable")
    rows, cells, squares = rows[order], cells[order], squares[order]
    ranks = np.arange(len(rows)) - np.searchsorted(cells, np.arange(layer.cell_count))[cells]
    is_first = ranks % _MOST_SPLIT_AT_ONCE == 0
    edges, numbers = (
        np.append(np.flatnonzero(is_first), len(rows)),
        np.empty((len(rows), 2), np.int32),
    )

    def work(start: int, stop: int) -> None:
        shop = clusterer.workshop(layer, int(np.diff(edges[start : stop + 1]).max()))
        for part in map(slice, edges[start:stop], edges[start + 1 :]):
            node_kernels.split_cell(shop.address, rows[part], is_held_out, numbers[part])

    clusterer.share_out(work, len(edges) - 1, _CELLS_PER_CHUNK, stage)
    groups = np.cumsum(is_first) * _MOST_SPLIT_AT_ONCE + numbers[:, 1]
    nodes = groups * _MOST_SPLIT_AT_ONCE + numbers[:, 0]
    order = np.argsort(nodes, kind="stable")
    groups, nodes = (np.cumsum(np.diff(one[order], prepend=-1) != 0) - 1 for one in (groups, nodes))
    return Placement(layer, rows[order], cells, groups, nodes, squares[order])


def _starts(owners: NDArray[Any], parts: NDArray[Any], owner_count: int) -> RowList:
    """Each owner's first part, and then the number of parts. Both are given for each row."""
    ends = np.append(parts, parts.max(initial=-1) + 1)
    starts: RowList = ends[np.searchsorted(owners, np.arange(owner_count + 1))].astype(np.int32)
    return starts


def fill(
    clusterer: Clusterer, placed: Placement, is_held_out: NDArray[np.bool_], codes: RowList | None
) -> Layer:
    """The layer, whole. `codes` gives each row the colour that the links are to vary."""
    cells, nodes, trained = placed.cells, placed.nodes, placed.layer
    cell_count, width, bits = trained.cell_count, trained.width, trained.bits
    node_count, group_count = (int(one.max(initial=-1)) + 1 for one in (nodes, placed.groups))
    members = np.full(node_count * LANES, -1, np.int32)
    firsts = np.flatnonzero(np.diff(nodes, prepend=-1))
    members[nodes * LANES + np.arange(len(nodes)) - firsts[nodes]] = placed.rows
    sizes, extents = np.bincount(cells, minlength=cell_count), np.zeros(cell_count, np.float32)
    radii = np.sqrt(np.bincount(cells, placed.squares, cell_count) / np.maximum(sizes, 1))
    np.maximum.at(extents, cells, np.sqrt(placed.squares))
    layer = make_layer(
        width,
        cell_count,
        len(is_held_out),
        centroids=trained.centroids,
        centroid_bits=trained.centroid_bits,
        radii=np.pad(radii, (0, -cell_count % LANES), "edge").astype(np.float32),
        extents=extents,
        starts=_starts(cells, nodes, cell_count),
        blocks=empty_blocks(node_count, width, bits),
        members=members,
        group_starts=_starts(cells, placed.groups, cell_count),
        group_blocks=_starts(placed.groups, nodes, group_count),
        groups=empty_blocks(group_count, width, bits),
        node_radii=np.zeros(node_count + LANES, np.float32),
        node_biases=np.zeros(node_count + LANES, np.float32),
        links=np.zeros(node_count * LINKS, np.int32),
    )

    def encode(start: int, stop: int) -> None:
        shop = clusterer.workshop(layer, LANES)
        node_kernels.encode_groups(shop.address, start, stop, is_held_out)

    clusterer.share_out(encode, group_count, _GROUPS_PER_CHUNK, "")
    _link(clusterer, layer, codes)
    return layer


def _link(clusterer: Clusterer, layer: Layer, codes: RowList | None) -> None:
    colors = np.zeros(layer.block_count, np.int32)
    if codes is not None:
        link_kernels.find_main_colors(layer.address, np.require(codes, requirements="W"), colors)
    weight = float(clusterer.projection.metric != INNER_PRODUCT)

    def work(start: int, stop: int) -> None:
        cursor = Cursor.of(
            layer.cell_count, layer.group_count, layer=layer.address, boost=NO_BOOST.address
        )
        queue = Queue.of(Probe.of(layer.width, weight=weight, gain=1.0), Meter(), 0)
        link_kernels.link_groups(cursor.address, queue.address, start, stop, colors)

    clusterer.share_out(work, layer.group_count, _GROUPS_PER_CHUNK, "")
