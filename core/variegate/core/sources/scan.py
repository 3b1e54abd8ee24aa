"""Queue the blocks of the nearest cells, and estimate their items' scores."""

import math

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_dots, code_middle
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import CACHE_LINE, LANES, at_most, load, prefetch, store
from variegate.core.compiled.layout import UNBOUNDED, Layer, Plan
from variegate.core.compiled.scratch import Cursor, Scratch
from variegate.core.compiled.structs import address_of, as_bytes, as_floats
from variegate.core.sources.cursor import count_cell, frontier, lever_of, take_cell

_ERROR_PER_STEP = 0.64
"""Twice the standard deviation of a code's rounding error, in steps, at any width of code."""
_FLOAT_ERROR = 2e-6
_PREFETCH_BYTES = 4096


@inline
def _queue(scratch: Scratch, block: int, members: int, score: float) -> None:
    place = scratch.queued_count
    scratch.queued_blocks[place] = block
    scratch.queued_members[place] = members
    scratch.queued_scores[place] = score
    scratch.queued_count = place + 1


@routine
def _queue_cell(layer: Layer, scratch: Scratch, cell: int, score: float, built: bool) -> None:
    size = block_bytes(layer.width, layer.bits)
    if built:
        for block in range(layer.starts[cell], layer.starts[cell + 1]):
            members = address_of(layer.members, block * LANES)
            _queue(scratch, address_of(layer.blocks, block * size), members, score)
    block = layer.added_heads[cell]
    while block >= 0:
        members = address_of(layer.added_members, block * LANES)
        _queue(scratch, address_of(layer.added_blocks, block * size), members, score)
        block = layer.added_links[block]


@inline
def queue_strays(layer: Layer, scratch: Scratch) -> None:
    score = scratch.probe.weight * scratch.probe.square
    _queue_cell(layer, scratch, layer.cell_count, score, False)


@routine
def queue_cells(
    plan: Plan, scratch: Scratch, is_main: bool, bound: float, quota: int, hungry: int
) -> bool:
    """Queue about `quota` blocks that may hold scores within `bound`. False if none are left.

    `hungry`, unless it is -1, has a bit for each heavy colour that is still sought.
    """
    layer: Layer = plan.main if is_main else plan.light
    cursor: Cursor = scratch.main if is_main else scratch.light
    stop, reach = scratch.queued_count + quota, plan.reach if hungry == -1 else plan.heavy_reach
    while scratch.queued_count < stop:
        edge = frontier(layer, cursor, reach, scratch.buckets)
        if edge > bound or edge >= UNBOUNDED:
            return False
        cell = take_cell(cursor)
        if hungry != -1 and not plan.heavy_masks[cell] & hungry:
            continue
        before = scratch.queued_count
        built = not (is_main and plan.has_open_cells and not plan.open_cells[cell])
        _queue_cell(layer, scratch, cell, cursor.scores[cell] * 1.0, built)
        if scratch.queued_count > before:
            count_cell(layer, scratch.probe, cursor, cell)
    return True


@inline
def _prefetch_block(block: int, size: int) -> None:
    for line in range(block, block + size, CACHE_LINE):
        prefetch(line)


@routine
def scan_blocks(layer: Layer, scratch: Scratch, first: int, margin: float, bound: float) -> None:
    """Give each lane of the blocks queued since `first` the range that its score lies in."""
    probe, width, bits, stop = scratch.probe, layer.width, layer.bits, scratch.queued_count
    blocks, members, scores = scratch.queued_blocks, scratch.queued_members, scratch.queued_scores
    lows, highs, query, step = scratch.lane_lows, scratch.lane_highs, probe.codes, probe.step
    size, tail = block_bytes(width, bits), code_bytes(width, bits)
    middle, error = code_middle(bits) * probe.code_sum, margin * _ERROR_PER_STEP
    blur, rounding = step * math.sqrt(width), _FLOAT_ERROR * (probe.square + 1.0)
    ahead = _PREFETCH_BYTES // size + 1
    for place in range(first, min(first + ahead, stop)):
        _prefetch_block(blocks[place], size)
    for place in range(first, stop):
        _prefetch_block(blocks[min(place + ahead, stop - 1)], size)
        block, score = blocks[place], scores[place]
        floats = as_floats(block + tail)
        scales = load(floats, LANES)
        dots = code_dots(as_bytes(block), query, width, bits) - middle
        estimates = load(floats, 0) + score - dots * scales * (2.0 * step)
        slack = (scales + step) * (error * (lever_of(probe, score) + blur)) + rounding
        low = estimates - slack
        store(lows, place * LANES, low)
        store(highs, place * LANES, estimates + slack)
        prefetch(members[place] if at_most(low, bound) else block)
    scratch.estimate_count += (stop - first) * LANES
