"""Write and read the codes of one lane."""

import math

import numpy as np

from variegate.core.compiled.code_dots import block_bytes, code_bytes, code_middle
from variegate.core.compiled.distance import load_row, prefetch_row
from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.lanes import CACHE_LINE, LANES
from variegate.core.compiled.projection import largest_magnitude, project
from variegate.core.compiled.structs import Floats, address_of, as_bytes, as_floats, as_ints
from variegate.core.sources.layout import Layer
from variegate.core.sources.making.workshop import Workshop


@inline
def _word_place(word: int, bits: int, lane: int) -> tuple[int, int]:
    """The 32 bits of a block that hold four dimensions of one lane, and the shift within them."""
    return (word * bits >> 3) * (CACHE_LINE // 4) + lane, word * bits & 7


@routine
def dot(left: Floats, right: Floats, width: int) -> float:
    total = 0.0
    for i in range(width):
        total += left[i] * 1.0 * right[i]
    return total


@routine
def write_code(
    values: Floats, levels: Floats, width: int, bits: int, block: int, lane: int
) -> None:
    """Round `values` into an empty lane; `levels` gets the code less its middle."""
    if bits == 8:
        step = largest_magnitude(values, width) / code_middle(bits)
    else:
        # The best even steps for a normal distribution, which rotation makes of any.
        step = math.sqrt(dot(values, values, width) / width) * (0.335 if bits == 4 else 1.0)
    inverse, middle, words = 1.0 / max(step, 1e-30), code_middle(bits), as_ints(block)
    for i in range(width):
        levels[i] = min(max(np.rint(values[i] * inverse + middle), 0.0), 2.0 * middle) - middle
    for word in range(width // 4):
        place, shift = _word_place(word, bits, lane)
        for byte in range(4):
            words[place] |= int(levels[4 * word + byte] + middle) << (8 * byte + shift)


@routine
def add_lane(block: int, lane: int, width: int, bits: int, out: Floats) -> None:
    """Add the vector that a lane stands for."""
    scale, codes = as_floats(block + code_bytes(width, bits))[LANES + lane], as_bytes(block)
    for i in range(width):
        place, shift = _word_place(i >> 2, bits, lane)
        code = codes[4 * place + (i & 3)] >> shift & (1 << bits) - 1
        out[i] += (code - code_middle(bits)) * scale


@routine
def read_centroid(layer: Layer, cell: int, out: Floats) -> None:
    width, bits = layer.width, layer.centroid_bits
    for i in range(width):
        out[i] = 0.0
    if cell < layer.cell_count:
        block = address_of(layer.centroids, cell // LANES * block_bytes(width, bits))
        add_lane(block, cell % LANES, width, bits, out)


@routine
def write_offset(
    layer: Layer,
    vector: Floats,
    centroid: Floats,
    levels: Floats,
    weight: float,
    block: int,
    lane: int,
) -> float:
    """Make `vector` its offset from `centroid`, write that, and return its squared length.

    The scale makes the estimated dot product unbiased, as in RaBitQ (Gao and Long, 2024). The
    bias takes the centroid's part of that product, so one quantised query serves every block.
    """
    width = layer.width
    for i in range(width):
        vector[i] -= centroid[i]
    write_code(vector, levels, width, layer.bits, block, lane)
    square, agreement = dot(vector, vector, width), dot(vector, levels, width)
    scale = square / agreement if agreement > 0.0 else 0.0
    floats = as_floats(block + code_bytes(width, layer.bits))
    floats[LANES + lane] = scale
    floats[lane] = weight * (square + 2.0 * scale * dot(centroid, levels, width))
    return square


@routine
def project_row(shop: Workshop, row: int, next_row: int) -> bool:
    prefetch_row(shop.vectors, next_row)
    load_row(shop.vectors, row, shop.probe)
    return project(shop.projection, shop.probe, False)
