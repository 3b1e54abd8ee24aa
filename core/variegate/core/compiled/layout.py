"""An index as kernels see it. docs/design.md explains the parts.

A *row* is an item's place in storage. A *score* is what codes estimate: a squared distance, or
minus twice a dot product, between projected vectors. Smaller is nearer.
"""

from dataclasses import dataclass

from variegate.core.compiled.structs import Bytes, Doubles, Floats, Ints, Longs, Struct, opener

L2, COSINE, INNER_PRODUCT = range(3)
FLOAT32, UINT8, INT8 = range(3)

UNBOUNDED = 3e38
"""A bound that every item is within. Finite, as empty lanes score infinity."""
NEVER = 2**31 - 1
"""The version at which a live row dies."""

COMMON_TAGS = 62
"""Tag codes up to this have that bit of a row's mask. Code 0 stands for having no tags."""
RARE_TAGS = -(2**63)
"""The mask's last bit: the row has a tag with a higher code."""
SPAN_BITS = 21
SPAN_LENGTH = 2**SPAN_BITS - 1
"""A span is a list's start in its pool, shifted by `SPAN_BITS`, and its length."""
TAG_COLUMNS, TAG_TEST_SIZE = 3, 5


@dataclass
class Rows(Struct):
    """Vectors in two parts: those that were built, then those written since."""

    built: Bytes
    added: Bytes
    built_count: int
    dimension: int
    row_bytes: int
    dtype: int
    metric: int


@dataclass
class Projection(Struct):
    """Centres, scales and rotates a vector, so that all its dimensions quantise alike."""

    center: Doubles
    signs: Floats
    scale: float
    dimension: int
    width: int
    metric: int


@dataclass
class Layer(Struct):
    """Items grouped in cells, each item a code of its offset from its cell's centroid.

    After the last cell comes the stray cell, centred on the origin, for written items that fit
    no other. Every search scans it.
    """

    cell_count: int
    width: int
    bits: int
    centroid_bits: int
    centroids: Bytes
    """Blocks of codes, whose biases are the squared lengths."""
    radii: Floats
    """The root mean square offset in each cell."""
    extents: Floats
    """The longest offset in each cell."""
    starts: Ints
    """Cell c has the blocks from `starts[c]` up to `starts[c + 1]`."""
    blocks: Bytes
    members: Ints
    """The row in each lane of each block, or -1."""
    added_heads: Ints
    """Each cell's newest block of written items, or -1."""
    added_links: Ints
    added_blocks: Bytes
    added_members: Ints


@dataclass
class Items(Struct):
    """Every row that one version of the index has, dead or alive."""

    row_count: int
    vectors: Rows
    diversity: Rows
    has_diversity_vectors: int
    """If not, `diversity` is the search vectors again, under the diversity metric."""
    ids: Longs
    field_count: int
    colors: Longs
    """For each colour field, the address of an int32 code for each row; 0 is no value."""
    numbers: Longs
    """For each number field, the address of a float64 for each row; NaN is no value."""
    tags: Longs
    """For each tag field, the addresses of each row's int64 mask and span, and of the pool."""
    deaths: Ints
    """The version that removed each row. Not read at version 0."""
    version: int


@dataclass
class Conditions(Struct):
    """A request's `between`, and its filters on tags."""

    range_count: int
    range_fields: Longs
    range_bounds: Doubles
    """The least and the greatest value of each range."""
    tag_count: int
    tag_tests: Longs
    """For each: the field, whether a row must have one of the tags or none, their mask, and where
    those with no bit of their own start and stop in `rare_tags`."""
    rare_tags: Ints
    """Sorted within each test."""


@dataclass
class Boost(Struct):
    count: int
    fields: Longs
    weights: Doubles
    typical: float
    """A usual item's boost. Added to a score, it leaves a number that float32 holds well."""


@dataclass
class Plan(Struct):
    """One request, but for its queries."""

    items: Items
    projection: Projection
    main: Layer
    light: Layer
    k: int
    due: int
    """The most hits that there can be: k, or fewer if the colours cannot give k."""
    reported_field: int

    scan_rows: int
    """Whether to measure rows exactly rather than scan cells."""
    listed_rows: Ints
    listed_count: int
    """How many rows to measure, or -1 for all."""
    first_blocks: int
    """How many blocks are scanned before there is a bound."""
    reach: float
    """How far past the bound cells are still scanned."""
    heavy_reach: float
    """The same, for `main` when it serves only the heavy colours."""
    margin: float
    """Standard deviations by which an estimate may be wrong."""

    caps: Longs
    """For each cap: the field, the limit, and where its colours start in `Scratch.color_counts`."""
    cap_count: int
    heavy_count: int
    """If not 0, colours 1 to this come from `main` and all others from `light`."""
    heavy_wanted: int
    """A bit for each heavy colour that the filters let through."""
    heavy_masks: Longs
    """A bit for each heavy colour in each cell of `main`."""

    separation: float
    crowd_limit: int
    """k' under the separation rule, or else 0."""
    radius: float
    budget: int

    filters: Longs
    """For each filter: the field, and where its colours start in `allowed`."""
    filter_count: int
    allowed: Bytes
    open_cells: Bytes
    has_open_cells: int
    """Whether `open_cells` marks the cells of `main` whose built items may pass the filters."""
    excluded: Ints
    excluded_count: int
    """Sorted rows, with the shown ones among them."""
    conditions: Conditions
    boost: Boost
    shown: Ints
    shown_count: int
    """Distinct live rows that count towards the caps and the separation."""


open_rows = opener(Rows)
open_projection = opener(Projection)
open_layer = opener(Layer)
open_plan = opener(Plan)
