"""Split a cell's rows into nodes, and its nodes into groups, and write their codes."""

import math

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_bytes, code_bytes
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.lanes import LANES, load, store
from variegate.core.compiled.layout import INNER_PRODUCT
from variegate.core.compiled.ordering import rough_order
from variegate.core.compiled.structs import Floats, address_of, as_floats
from variegate.core.compiled.sums import squared_gap
from variegate.core.sources.making.codes import (
    add_lane,
    dot,
    project_row,
    read_centroid,
    write_offset,
)
from variegate.core.sources.making.workshop import Workshop, open_workshop

_NODE_SIZE = 14
"""On average. Spare lanes let a node take the rows that suit it, rather than those left over."""
_ITERATIONS = 5
_MISFIT, _SETTLED_SIZE = 4.0, 4
"""A node of that many refuses a row whose squared offset is this many times the mean of theirs."""
_WORST_FALLBACK = 2.0
"""The most that a refused row's squared offset may grow."""
_HELD_OUT_WEIGHT = 1e-3
_SMALL_NODE_HANDICAP = 0.07
"""In squared radii of its cell: a node with e times fewer rows has fewer chances to hold a hit."""


@inline
def _vector(table: Floats, place: int, width: int) -> Floats:
    return as_floats(address_of(table, place * width))


@inline
def _copy(source: Floats, target: Floats, width: int, factor: float) -> None:
    for i in range(0, width, LANES):
        store(target, i, load(source, i) * factor)


@routine
def _average(shop: Workshop, count: int, parts: int) -> None:
    """Set each part's mean. That of an empty part is some point, where it may start afresh."""
    width = shop.layer.width
    for part in range(parts):
        _copy(shop.points, _vector(shop.means, part, width), width, 0.0)
        shop.totals[part] = 0.0
    for point in range(count):
        part, weight = shop.owners[point], shop.weights[point]
        source, mean = _vector(shop.points, point, width), _vector(shop.means, part, width)
        shop.totals[part] += weight
        for i in range(0, width, LANES):
            store(mean, i, load(mean, i) + load(source, i) * weight)
    for part in range(parts):
        mean = source = _vector(shop.means, part, width)
        if shop.totals[part] == 0.0:
            source, shop.totals[part] = (
                _vector(shop.points, shop.order[count - 1 - part], width),
                1.0,
            )
        _copy(source, mean, width, 1.0 / shop.totals[part])


@routine
def _choose_part(shop: Workshop, point: int, parts: int, is_bounded: bool, may_add: bool) -> int:
    """The nearest part that takes a point; or else `parts`, for a new one. It sets the gap."""
    width, vector = shop.layer.width, _vector(shop.points, point, shop.layer.width)
    nearest = best = math.inf
    owner = parts
    for part in range(parts):
        gap, size = (
            squared_gap(vector, _vector(shop.means, part, width), width, None),
            shop.sizes[part],
        )
        nearest = min(nearest, gap * 1.0)
        is_misfit = may_add and size >= _SETTLED_SIZE and gap * size > _MISFIT * shop.totals[part]
        if gap < best and not (is_bounded and size == LANES) and not is_misfit:
            best, owner = gap, part
    if may_add and best > _WORST_FALLBACK * nearest:
        best, owner = nearest, parts
    shop.gaps[point] = best
    return owner


@routine
def _partition(shop: Workshop, count: int, parts: int, most: int) -> int:
    """k-means of the points, into `owners`, with at most sixteen in a part. Returns the parts.

    The points that lie nearest their means choose first, so a full part turns away its outliers. A
    point hidden in a part that it does not fit would never be found, so it may start another.
    """
    width = shop.layer.width
    for point in range(count):
        shop.order[point] = point
    for part in range(parts):
        seed = _vector(shop.points, part * count // parts, width)
        _copy(seed, _vector(shop.means, part, width), width, 1.0)
    for iteration in range(_ITERATIONS):
        for part in range(most):
            shop.sizes[part], shop.totals[part] = 0, 0.0
        for step in range(count):
            point, may_add = shop.order[step], iteration >= _ITERATIONS - 2 and parts < most
            owner = _choose_part(shop, point, parts, iteration > 0, may_add)
            if owner == parts:
                _copy(
                    _vector(shop.points, point, width),
                    _vector(shop.means, parts, width),
                    width,
                    1.0,
                )
                parts += 1
            shop.owners[point] = owner
            shop.sizes[owner] += 1
            shop.totals[owner] += shop.gaps[point]
        rough_order(shop.gaps, count, shop.buckets, shop.order)
        _average(shop, count, parts)
    return parts


@inline
def _load_point(shop: Workshop, place: int, row: int, next_row: int, is_held_out: bool) -> None:
    project_row(shop, row, next_row)
    width = shop.layer.width
    _copy(shop.probe.projected, _vector(shop.points, place, width), width, 1.0)
    shop.weights[place] = _HELD_OUT_WEIGHT if is_held_out else 1.0


@kernel
def split_cell(
    address: int, rows: NDArray[np.int32], is_held_out: NDArray[np.bool_], out: NDArray[np.int32]
) -> None:
    """Give each row its node's number, in `out[:, 0]`, and its group's, in `out[:, 1]`."""
    shop, count = open_workshop(address), len(rows)
    width, nodes = shop.layer.width, -(-count // _NODE_SIZE)
    for place in range(count):
        _load_point(
            shop, place, rows[place], rows[min(place + 1, count - 1)], is_held_out[rows[place]]
        )
    nodes = _partition(shop, count, nodes, min(nodes + nodes // 2 + 1, count))
    for place in range(count):
        out[place, 0] = shop.owners[place]
    _copy(shop.means, shop.points, nodes * width, 1.0)
    for node in range(nodes):
        shop.weights[node] = 1.0
    groups = -(-nodes // LANES)
    _partition(shop, nodes, groups, groups)
    for place in range(count):
        out[place, 1] = shop.owners[out[place, 0]]


@kernel
def encode_groups(address: int, first: int, stop: int, is_held_out: NDArray[np.bool_]) -> None:
    """Write each node's mean as an offset from its cell, and its rows as offsets from that code."""
    shop = open_workshop(address)
    layer, levels, centroid, mean = shop.layer, shop.probe.spare, shop.centroid, shop.means
    width, bits, size = layer.width, layer.bits, block_bytes(layer.width, layer.bits)
    weight, coded = 1.0 * (shop.projection.metric != INNER_PRODUCT), _vector(mean, 1, width)
    for group in range(first, stop):
        read_centroid(layer, layer.group_cells[group], centroid)
        block = address_of(layer.groups, group * size)
        handicap = _SMALL_NODE_HANDICAP * layer.radii[layer.group_cells[group]] ** 2
        for node in range(layer.group_blocks[group], layer.group_blocks[group + 1]):
            lane, count, scatter = node - layer.group_blocks[group], 0, 0.0
            while count < LANES and layer.members[node * LANES + count] >= 0:
                row = layer.members[node * LANES + count]
                _load_point(shop, count, row, row, is_held_out[row])
                shop.owners[count] = 0
                count += 1
            _average(shop, count, 1)
            for place in range(count):
                gap = squared_gap(_vector(shop.points, place, width), mean, width, None)
                scatter += gap * shop.weights[place]
            layer.node_radii[node] = math.sqrt(scatter / shop.totals[0])
            square = write_offset(layer, mean, centroid, levels, weight, block, lane)
            floats = as_floats(block + code_bytes(width, bits))
            bias = floats[LANES + lane] ** 2 * dot(levels, levels, width) - square
            layer.node_biases[node] = bias - handicap * math.log(_NODE_SIZE / count)
            floats[lane] += weight * bias
            _copy(centroid, coded, width, 1.0)
            add_lane(block, lane, width, bits, coded)
            for place in range(count):
                point, codes = (
                    _vector(shop.points, place, width),
                    address_of(layer.blocks, node * size),
                )
                write_offset(layer, point, coded, levels, weight, codes, place)
