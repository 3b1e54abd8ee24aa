"""The least and the greatest value of a number field in each part of a layer, for boosts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.limits import MAX_WEIGHT
from variegate.core.compiled.jit import inline, kernel
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.structs import Doubles, Ints, as_doubles
from variegate.core.sources.layout import Extremes, Layer, open_extremes, open_layer
from variegate.core.sources.making.layers import RowList


@inline
def _empty(pairs: Doubles, place: int) -> None:
    pairs[2 * place], pairs[2 * place + 1] = MAX_WEIGHT, -MAX_WEIGHT


@inline
def _widen(pairs: Doubles, place: int, least: float, greatest: float) -> None:
    pairs[2 * place] = min(pairs[2 * place], least)
    pairs[2 * place + 1] = max(pairs[2 * place + 1], greatest)


@inline
def _cover(pairs: Doubles, place: int, values: Doubles, members: Ints, block: int) -> None:
    for lane in range(block * LANES, (block + 1) * LANES):
        if members[lane] >= 0:
            value = values[members[lane]]
            # A boost is refused while a live value is wilder than this, so any such is dead.
            value = value if abs(value) <= MAX_WEIGHT else 0.0
            _widen(pairs, place, value, value)


@kernel
def _survey(
    layer_address: int, address: int, values_address: int, blocks: RowList, cells: RowList
) -> None:
    layer, out, values = (
        open_layer(layer_address),
        open_extremes(address),
        as_doubles(values_address),
    )
    for place in range(len(blocks)):
        _empty(out.blocks, blocks[place])
        _cover(out.blocks, blocks[place], values, layer.members, blocks[place])
    for place in range(len(cells)):
        _empty(out.cells, cells[place])
        for block in range(layer.starts[cells[place]], layer.starts[cells[place] + 1]):
            _widen(out.cells, cells[place], out.blocks[2 * block], out.blocks[2 * block + 1])
    for cell in range(layer.cell_count + 1):
        _empty(out.added, cell)
        block = layer.added_heads[cell]
        while block >= 0:
            _cover(out.added, cell, values, layer.added_members, block)
            block = layer.added_links[block]


def extremes_of(
    layer: Layer,
    values: NDArray[np.float64],
    before: Extremes | None = None,
    changed: RowList | None = None,
) -> Extremes:
    """Given those from `before` a write, only the `changed` rows and written ones are looked at."""
    added = np.empty(2 * layer.cell_count + 2)
    blocks: NDArray[Any]
    if before is None or changed is None:
        blocks, cells = np.arange(layer.block_count), np.arange(layer.cell_count)
        extremes = Extremes(np.empty(2 * len(blocks)), np.empty(2 * len(cells)), added)
    else:
        blocks = layer.homes[changed[changed < len(layer.homes)]]
        blocks = blocks[blocks >= 0]
        cells = np.searchsorted(layer.starts, blocks, "right") - 1
        parts = (part.copy() if len(blocks) else part for part in (before.blocks, before.cells))
        extremes = Extremes(next(parts), next(parts), added)
    places = blocks.astype(np.int32), cells.astype(np.int32)
    _survey(layer.address, extremes.address, values.ctypes.data, *places)
    return extremes
