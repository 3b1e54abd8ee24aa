"""A layer of items as kernels see it, and one search's way through it.

A *score* is what codes estimate: a squared distance, or minus twice a dot product, between
projected vectors. A *key* is about the distance of a cell's or node's nearest item, less any boost.
"""

from dataclasses import dataclass
from typing import Any

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Boost, Probe
from variegate.core.compiled.memory import columns, zeros
from variegate.core.compiled.meter import Meter
from variegate.core.compiled.structs import Bytes, Doubles, Floats, Ints, Longs, Struct, opener

LINKS, NEAR_LINKS = 3, 2
"""Of each node. The first lead to the nearest other groups, and the last to another colour."""


@dataclass
class Layer(Struct):
    """Items in cells. A block holds the codes of up to sixteen, as offsets from one centroid.

    Under a graph, each built block is a node with a centroid of its own, and a *group* is a block
    of the codes of sixteen such centroids. With no graph, and for written items, the centroid is
    the cell's. After the last cell comes the stray cell, centred on the origin, for written items
    that fit no other.
    """

    cell_count: int
    width: int
    bits: int
    centroid_bits: int
    centroids: Bytes
    """Blocks of codes, whose biases are the squared lengths."""
    radii: Floats
    """The root mean square offset in each cell."""
    mean_radius: float
    extents: Floats
    """The longest offset in each cell."""
    starts: Ints
    """Cell c has the blocks from `starts[c]` up to `starts[c + 1]`."""
    block_count: int
    blocks: Bytes
    members: Ints
    """The row in each lane of each block, or -1."""
    homes: Ints
    """The block of each built row, or -1."""

    group_count: int
    """0 in a layer with no graph, as format version 1 stored them."""
    group_starts: Ints
    """Cell c has the groups from `group_starts[c]` up to `group_starts[c + 1]`."""
    group_cells: Ints
    group_blocks: Ints
    """Lane i of group g is the centroid of block `group_blocks[g] + i`."""
    groups: Bytes
    node_radii: Floats
    node_biases: Floats
    """What a node's coded centroid adds to a squared distance, less a handicap if it is small."""
    links: Ints
    """For each node, `LINKS` groups; its own, where there is no other."""

    added_count: int
    """Blocks of written items in use."""
    added_heads: Ints
    """Each cell's newest such block, or -1."""
    added_links: Ints
    added_blocks: Bytes
    added_members: Ints


@dataclass
class Effort(Struct):
    reach: float
    """How far past the bound the graph reads, in spreads of a cell. Calibration measures it."""
    fatigue: float
    """How much the reach shrinks each time the blocks taken grow e-fold."""
    caution: float
    """A second reach, in standard deviations of the keys' errors that the search measures."""
    relief: float
    """How much less reach serves when a filter makes the search e times as deep."""
    margin: float
    """Standard deviations by which an estimate may be wrong."""


@dataclass
class Trust(Struct):
    """What one source has learnt, in one search, of how far its keys can be trusted."""

    reach: float = 0.0
    fatigue: float = 0.0
    caution: float = 0.0
    relief: float = 0.0
    depth: float = 0.0
    taken: int = 0
    spread_sum: float = 0.0
    weight_sum: float = 0.0
    samples: int = 0
    luck_sum: float = 0.0
    """A block's luck is by how much its nearest item beat its key."""
    luck_squares: float = 0.0
    edge: float = 0.0
    """Every key up to this has been taken."""


@dataclass
class Cursor(Struct):
    """One search's way through one layer. A key is infinite once it has been taken."""

    layer: int
    """An address, as are the two below."""
    boost: int
    extremes: int
    """A table that `lifts` reads."""
    marks: Bytes
    has_marks: int
    """Whether only the built blocks that `marks` names can hold an eligible item."""
    has_few_marks: int
    """Whether a filter made the marks, and so has cut most links."""

    cell_scores: Floats
    cell_keys: Floats
    """For the graph, which opens a cell's groups."""
    loose_keys: Floats
    """For the blocks that are no nodes."""
    is_loose_open: int
    opened_cells: int
    picked: Ints

    is_met: Bytes
    met: Ints
    met_count: int
    scored_count: int
    """Of the groups in `met`, those whose nodes have keys, sixteen each."""
    node_scores: Floats
    node_keys: Floats
    plain_keys: Floats
    """With no boost."""
    node_lifts: Floats
    spreads: Floats
    lifts: Doubles

    graph: Trust
    loose: Trust

    @classmethod
    def of(
        cls, cells: int, groups: int, blocks: int = 0, layer: int = 0, boost: int = 0
    ) -> "Cursor":
        cells, nodes = cells + 2 * LANES, (groups + 1) * LANES
        counts = (
            "extremes has_marks has_few_marks is_loose_open opened_cells met_count scored_count"
        )
        zero: dict[str, Any] = dict.fromkeys(counts.split(), 0)
        return cls(
            layer,
            boost,
            **zero,
            **columns(cells, "f4", "cell_scores cell_keys loose_keys"),
            **columns(nodes, "f4", "node_scores node_keys plain_keys node_lifts"),
            is_met=zeros(groups + 1, "u1"),
            met=zeros(groups + 1, "i4"),
            marks=zeros(blocks + LANES, "u1"),
            picked=zeros(max(cells, nodes), "i4"),
            spreads=zeros(groups + 1, "f4"),
            lifts=zeros(2 * LANES, "f8"),
            graph=Trust(),
            loose=Trust(),
        )


@dataclass
class Queue(Struct):
    """Blocks that a source wants read, and then the range of each lane's score."""

    probe: Probe
    meter: Meter
    count: int
    blocks: Longs
    members: Longs
    scores: Floats
    """Of each block's centroid."""
    keys: Floats
    """With no boost; infinite for a block that is read whatever its key."""
    lifts: Floats
    """The most that a boost does for any of its items."""
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, probe: Probe, meter: Meter, blocks: int) -> "Queue":
        return cls(
            probe,
            meter,
            0,
            **columns(blocks + 1, "i8", "blocks members"),
            **columns(blocks + 1, "f4", "scores keys lifts"),
            **columns((blocks + 1) * LANES, "f4", "lows highs"),
        )


@dataclass
class Extremes(Struct):
    """One number field's least and greatest value, as pairs, in the parts of one layer."""

    blocks: Doubles
    cells: Doubles
    """Of each cell's built items."""
    added: Doubles
    """Of each cell's written items."""


open_layer = opener(Layer)
open_cursor = opener(Cursor)
open_boost = opener(Boost)
open_effort = opener(Effort)
open_extremes = opener(Extremes)
open_queue = opener(Queue)
