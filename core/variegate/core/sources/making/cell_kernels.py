"""The kernels of k-means, and of putting written rows in its cells."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_bytes, code_bytes
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import LANES, at_most, load, lowest_bit
from variegate.core.compiled.layout import INNER_PRODUCT, open_probe
from variegate.core.compiled.ordering import least_of
from variegate.core.compiled.projection import quantize_probe
from variegate.core.compiled.structs import address_of, as_bytes, as_floats
from variegate.core.sources.cells import score_centroids
from variegate.core.sources.making.codes import (
    dot,
    project_row,
    read_centroid,
    write_code,
    write_offset,
)
from variegate.core.sources.making.workshop import open_workshop


@kernel
def encode_centroids(
    centroids: NDArray[np.float32], bits: int, out: NDArray[np.uint8], probe_address: int
) -> None:
    """Fill zeroed blocks. Spare lanes repeat the last centroid."""
    count, width = centroids.shape
    levels, size = open_probe(probe_address).spare, block_bytes(width, bits)
    for cell in range(-(-count // LANES) * LANES):
        centroid = as_floats(address_of(as_floats(centroids), min(cell, count - 1) * width))
        block, lane = address_of(as_bytes(out), cell // LANES * size), cell % LANES
        write_code(centroid, levels, width, bits, block, lane)
        square = dot(levels, levels, width)
        scale = dot(centroid, levels, width) / square if square else 0.0
        floats = as_floats(block + code_bytes(width, bits))
        floats[lane], floats[LANES + lane] = scale * scale * square, scale


@kernel
def assign_cells(
    address: int,
    rows: NDArray[np.int32],
    cells: NDArray[np.int32],
    squares: NDArray[np.float32],
    points: NDArray[np.float32],
) -> None:
    """Find each row's nearest centroid, and the squared offset: infinite if it cannot be scored.

    `points`, unless it is empty, gets the projected rows.
    """
    shop = open_workshop(address)
    layer, probe, scores = shop.layer, shop.probe, shop.cell_scores
    for place in range(len(rows)):
        cells[place], squares[place] = 0, math.inf
        if not project_row(shop, rows[place], rows[min(place + 1, len(rows) - 1)]):
            continue
        for i in range(layer.width if len(points) else 0):
            points[place, i] = probe.projected[i]
        quantize_probe(probe, layer.width, 127)
        score_centroids(layer, probe, scores)
        best = least_of(scores, layer.cell_count)
        for first in range(0, layer.cell_count, LANES):
            mask = at_most(load(scores, first), best)
            if mask:
                cells[place] = min(first + lowest_bit(mask), layer.cell_count - 1)
                squares[place] = max(best, 0.0)
                break


@kernel
def add_to_sums(
    points: NDArray[np.float32], cells: NDArray[np.int32], sums: NDArray[np.float32]
) -> None:
    for place in range(len(points)):
        for i in range(points.shape[1]):
            sums[cells[place], i] += points[place, i]


@kernel
def append_rows(address: int, rows: NDArray[np.int32], cells: NDArray[np.int32]) -> int:
    """Write each row into a lane of its cell's added blocks. Returns the blocks now in use."""
    shop = open_workshop(address)
    layer, probe, used = shop.layer, shop.probe, shop.layer.added_count
    weight, size = (
        1.0 * (shop.projection.metric != INNER_PRODUCT),
        block_bytes(layer.width, layer.bits),
    )
    for place in range(len(rows)):
        block, lane = layer.added_heads[cells[place]] + 0, 0
        if block < 0 or layer.added_members[block * LANES + LANES - 1] >= 0:
            layer.added_links[used] = block
            layer.added_heads[cells[place]] = block = used
            used += 1
        while layer.added_members[block * LANES + lane] >= 0:
            lane += 1
        layer.added_members[block * LANES + lane] = rows[place]
        project_row(shop, rows[place], rows[min(place + 1, len(rows) - 1)])
        read_centroid(layer, cells[place], shop.centroid)
        codes = address_of(layer.added_blocks, block * size)
        write_offset(layer, probe.projected, shop.centroid, probe.spare, weight, codes, lane)
    return used
