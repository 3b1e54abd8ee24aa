"""What every part's kernels share. docs/design.md explains the parts.

A *row* is an item's place in storage. Smaller distances are nearer, under every metric.
"""

from dataclasses import dataclass

from variegate.core.compiled.memory import zeros
from variegate.core.compiled.structs import (
    Bytes,
    Doubles,
    Floats,
    Ints,
    Longs,
    Shorts,
    Struct,
    opener,
)

L2, COSINE, INNER_PRODUCT = range(3)
FLOAT32, UINT8, INT8, FLOAT16, SCALED_INT8 = range(5)
"""How rows are stored. A row of the last ends with a float32, by which its bytes are multiplied."""

UNBOUNDED = 3e38
"""A bound that every item is within. Finite, as empty lanes score infinity."""

COMMON_TAGS = 62
"""Tag codes up to this have that bit of a row's mask. Code 0 stands for having no tags."""
RARE_TAGS = -(2**63)
"""The mask's last bit: the row has a tag with a higher code."""
SPAN_BITS = 21
SPAN_LENGTH = 2**SPAN_BITS - 1
"""A span is a list's start in its pool, shifted by `SPAN_BITS`, and its length."""
TAG_COLUMNS = 3


@dataclass
class Rows(Struct):
    """Vectors in two parts: those that were built or loaded, then the rows added since."""

    built: Bytes
    added: Bytes
    built_count: int
    dimension: int
    row_bytes: int
    dtype: int
    metric: int


@dataclass
class ItemStore(Struct):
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
    alive: Bytes
    dead_count: int


@dataclass
class Boost(Struct):
    count: int
    fields: Longs
    weights: Doubles


@dataclass
class Probe(Struct):
    """A vector that others are measured from."""

    exact: Doubles
    whole: Shorts
    is_whole: int = 0
    """Whether `whole` is `exact` too, as values of the 8-bit type that the rows have."""
    length: float = 0.0

    @classmethod
    def of(cls, dimension: int) -> "Probe":
        return cls(zeros(dimension, "f8"), zeros(dimension, "i2"))


@dataclass
class Candidates(Struct):
    """What a source hands to the rules: rows, each with a range that its distance lies in."""

    rows: Ints
    lows: Floats
    highs: Floats
    count: int = 0


open_rows = opener(Rows)
open_probe = opener(Probe)
