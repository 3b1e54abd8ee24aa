"""Cluster rows into cells, and write their codes."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_middle
from variegate.core.compiled.distance import load_row, prefetch_row
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.lanes import (
    CACHE_LINE,
    LANES,
    at_most,
    least,
    load,
    lowest_bit,
    smaller,
)
from variegate.core.compiled.layout import (
    INNER_PRODUCT,
    Layer,
    open_layer,
    open_projection,
    open_rows,
)
from variegate.core.compiled.projection import largest_magnitude, project, quantize_probe
from variegate.core.compiled.scratch import Probe, open_cursor, open_probe
from variegate.core.compiled.structs import Floats, address_of, as_bytes, as_floats
from variegate.core.sources.cursor import score_centroids


@inline
def _code_place(dimension: int, bits: int, lane: int) -> tuple[int, int]:
    """The byte of a block that holds one dimension of one lane, and the shift within it."""
    bit = (dimension >> 2) * bits
    return (bit >> 3) * CACHE_LINE + lane * 4 + (dimension & 3), bit & 7


@routine
def _write_code(
    values: Floats, levels: Floats, width: int, bits: int, block: int, lane: int
) -> None:
    """Round `values` into an empty lane; `levels` gets the code less its middle."""
    square = 0.0
    for i in range(width):
        square += values[i] * values[i]
    if bits == 8:
        step = largest_magnitude(values, width) / code_middle(bits)
    else:
        # The best even steps for a normal distribution, which rotation makes of any.
        step = math.sqrt(square / width) * (0.335 if bits == 4 else 1.0)
    inverse, middle, codes = 1.0 / max(step, 1e-30), code_middle(bits), as_bytes(block)
    for i in range(width):
        levels[i] = min(max(np.rint(values[i] * inverse + middle), 0.0), 2.0 * middle) - middle
    for i in range(width):
        byte, shift = _code_place(i, bits, lane)
        codes[byte] |= int(levels[i] + middle) << shift


@inline
def _dot(left: Floats, right: Floats, width: int) -> float:
    total = 0.0
    for i in range(width):
        total += left[i] * 1.0 * right[i]
    return total


@routine
def _read_centroid(layer: Layer, cell: int, out: Floats) -> None:
    width, bits, lane = layer.width, layer.centroid_bits, cell % LANES
    if cell == layer.cell_count:
        for i in range(width):
            out[i] = 0.0
        return
    block = address_of(layer.centroids, cell // LANES * block_bytes(width, bits))
    scale, codes = as_floats(block + code_bytes(width, bits))[LANES + lane], as_bytes(block)
    for i in range(width):
        byte, shift = _code_place(i, bits, lane)
        out[i] = ((codes[byte] >> shift & (1 << bits) - 1) - code_middle(bits)) * scale


@kernel
def encode_centroids(
    centroids: NDArray[np.float32], bits: int, out: NDArray[np.uint8], probe_address: int
) -> None:
    """Fill zeroed blocks. Spare lanes repeat the last centroid."""
    count, width = centroids.shape
    levels = open_probe(probe_address).spare
    for cell in range(-(-count // LANES) * LANES):
        centroid = as_floats(address_of(as_floats(centroids), min(cell, count - 1) * width))
        block, lane = (
            address_of(as_bytes(out), cell // LANES * block_bytes(width, bits)),
            cell % LANES,
        )
        _write_code(centroid, levels, width, bits, block, lane)
        square = _dot(levels, levels, width)
        scale = _dot(centroid, levels, width) / square if square else 0.0
        floats = as_floats(block + code_bytes(width, bits))
        floats[lane], floats[LANES + lane] = scale * scale * square, scale


@routine
def _project_row(source: int, projector: int, probe: Probe, row: int, next_row: int) -> bool:
    rows = open_rows(source)
    prefetch_row(rows, next_row)
    load_row(rows, row, probe)
    return project(open_projection(projector), probe, False)


@kernel
def add_to_sums(
    source: int,
    projector: int,
    probe_address: int,
    rows: NDArray[np.int32],
    cells: NDArray[np.int32],
    sums: NDArray[np.float32],
) -> None:
    probe = open_probe(probe_address)
    for place in range(len(rows)):
        _project_row(source, projector, probe, rows[place], rows[min(place + 4, len(rows) - 1)])
        total, projected = sums[cells[place]], probe.projected
        for i in range(len(total)):
            total[i] += projected[i]


@kernel
def assign_cells(
    source: int,
    projector: int,
    layer_address: int,
    probe_address: int,
    cursor_address: int,
    rows: NDArray[np.int32],
    cells: NDArray[np.int32],
    squares: NDArray[np.float32],
) -> None:
    """Find each row's nearest centroid, and the squared offset: infinite if it cannot be scored."""
    layer, probe = open_layer(layer_address), open_probe(probe_address)
    cursor = open_cursor(cursor_address)
    scores = cursor.scores
    for place in range(len(rows)):
        cells[place], squares[place] = 0, math.inf
        if not _project_row(
            source, projector, probe, rows[place], rows[min(place + 1, len(rows) - 1)]
        ):
            continue
        quantize_probe(probe, layer.width, 127)
        score_centroids(layer, probe, cursor)
        lowest = load(scores, 0)
        for first in range(LANES, layer.cell_count, LANES):
            lowest = smaller(lowest, load(scores, first))
        best = least(lowest)
        for first in range(0, layer.cell_count, LANES):
            mask = at_most(load(scores, first), best)
            if mask:
                cells[place] = min(first + lowest_bit(mask), layer.cell_count - 1)
                squares[place] = max(best, 0.0)
                break


@kernel
def encode_rows(
    source: int,
    projector: int,
    layer_address: int,
    probe_address: int,
    rows: NDArray[np.int32],
    cells: NDArray[np.int32],
    slots: NDArray[np.int64],
    blocks: NDArray[np.uint8],
    squares: NDArray[np.float32],
) -> None:
    """Write each row's offset from its cell into a lane of `blocks`; note its squared length.

    The scale makes the estimated dot product unbiased, as in RaBitQ (Gao and Long, 2024). The
    bias takes the centroid's part of that product, so one quantised query serves every cell.
    """
    layer, probe = open_layer(layer_address), open_probe(probe_address)
    width, bits, offset, centroid = layer.width, layer.bits, probe.projected, probe.spare
    levels = as_floats(probe.exact)
    weight = open_projection(projector).metric != INNER_PRODUCT
    for place in range(len(rows)):
        _project_row(source, projector, probe, rows[place], rows[min(place + 1, len(rows) - 1)])
        _read_centroid(layer, cells[place], centroid)
        for i in range(width):
            offset[i] -= centroid[i]
        block = address_of(as_bytes(blocks), slots[place] // LANES * block_bytes(width, bits))
        lane, square = slots[place] % LANES, _dot(offset, offset, width)
        _write_code(offset, levels, width, bits, block, lane)
        agreement = _dot(offset, levels, width)
        scale = square / agreement if agreement > 0.0 else 0.0
        floats = as_floats(block + code_bytes(width, bits))
        floats[LANES + lane] = scale
        floats[lane] = weight * (square + 2.0 * scale * _dot(centroid, levels, width))
        squares[place] = square


@kernel
def claim_slots(
    layer_address: int,
    used_blocks: int,
    rows: NDArray[np.int32],
    cells: NDArray[np.int32],
    slots: NDArray[np.int64],
) -> int:
    """Give each written row a lane in its cell's added blocks. Returns the blocks now in use."""
    layer = open_layer(layer_address)
    for place in range(len(rows)):
        block = layer.added_heads[cells[place]]
        if block < 0 or layer.added_members[block * LANES + LANES - 1] >= 0:
            layer.added_links[used_blocks] = block
            layer.added_heads[cells[place]] = block = used_blocks
            used_blocks += 1
        slot = block * LANES
        while layer.added_members[slot] >= 0:
            slot += 1
        layer.added_members[slot], slots[place] = rows[place], slot
    return used_blocks
