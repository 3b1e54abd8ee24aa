"""The graph as kernels see it.

Codes estimate a *gap*: a squared distance between centred and scaled vectors or, for a query under
inner product, minus twice their dot product.
"""

from dataclasses import dataclass

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.memory import columns, zeros
from variegate.core.compiled.structs import (
    Bytes,
    Chars,
    Doubles,
    Floats,
    Ints,
    Longs,
    Shorts,
    Struct,
    opener,
)

DEGREE = 32
"""An item's room for links in one table: two cache lines."""
NO_LINK = -1
MAX_WIDTH = 512
"""Of a code, in bytes."""
TAIL_BYTES = 8
"""A code ends with two float32s: its vector's length, and the step between its levels. The step's
last byte is the share of that length, out of 255, that lies outside the axes."""


@dataclass
class Codebook(Struct):
    center: Doubles
    scale: float
    """A typical distance from the centre."""
    axes: Chars
    """The principal axes, mixed at random so that all quantise alike: a row for each."""
    axis_step: float
    dimension: int
    width: int
    """Of a code. Each byte before its tail has two axes: one of the first half, in the low bits."""
    residual_variance: float
    """Of the dot product of two unit vectors outside the axes; 0 if the axes span everything."""
    residual_likeness: float
    """That dot product for near items, over their squared cosine along the axes."""
    usual_residual: float
    """The share of a vector's length outside the axes that few of the sample exceed."""
    metric: int


@dataclass
class Graph(Struct):
    codebook: Codebook
    codes: Bytes
    links: Longs
    """The addresses of the plain links and of each field's colour links; 0 where there are none."""
    unlinked: Ints
    unlinked_count: int
    linked_count: Longs
    """How many of `unlinked` have got their links since. Every walk reads the rest."""

    cell_count: int
    centroids: Bytes
    radii: Floats
    """The root mean square of each cell's gaps from its centroid."""
    typical_radius: float
    spans: Longs
    blocks: Longs
    """Each cell's live rows, as its span of these."""
    extremes: Longs
    """For each number field, the address of each cell's least and greatest finite value."""

    region_count: int
    region_centroids: Bytes
    region_starts: Ints
    region_cells: Ints
    """A *region* is a cluster of cells, by which the nearest are found without trying all."""


@dataclass
class Estimator(Struct):
    """One vector, ready to be compared with codes."""

    whole: Shorts
    direction: Floats
    """Along the axes."""
    low_levels: Chars
    high_levels: Chars
    """Each is 0 where it meets a code's tail."""
    width: int = 0
    step: float = 0.0
    level_sum: float = 0.0
    length: float = 0.0
    residual: float = 0.0
    """The share of `length` that lies outside the axes."""
    residual_variance: float = 0.0
    residual_likeness: float = 0.0
    usual_residual: float = 0.0
    margin: float = 0.0
    """In standard errors: how far a range reaches each way from its estimate."""
    weight: float = 0.0
    """Of squared lengths in a gap: 0 for a query under inner product, or else 1."""
    gain: float = 0.0
    shift: float = 0.0
    is_root: int = 0
    """A distance is `gain * gap + shift`; or, if this is set, `gain * sqrt(gap)`."""

    @classmethod
    def of(cls, dimension: int) -> "Estimator":
        levels = columns(MAX_WIDTH, "i1", "low_levels high_levels")
        return cls(zeros(dimension, "i2"), zeros(2 * MAX_WIDTH, "f4"), **levels)


@dataclass
class Shortlist(Struct):
    """Some cells, regions or rows, with an estimate or a range for each."""

    numbers: Ints
    lows: Floats
    highs: Floats
    count: int = 0

    @classmethod
    def of(cls, count: int) -> "Shortlist":
        return cls(zeros(count + LANES, "i4"), **columns(count + LANES, "f4", "lows highs"))


open_codebook, open_graph = opener(Codebook), opener(Graph)
open_estimator, open_shortlist = opener(Estimator), opener(Shortlist)
