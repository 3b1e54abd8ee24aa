"""A description of an index."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class FieldInfo:
    """One colour field."""

    name: str
    color_count: int
    largest_color: str
    largest_share: float
    missing_count: int
    """Items with no value."""
    is_optional: bool = False
    """Whether an upsert may leave it out, as it may a field that `add_field` made."""


@dataclass(frozen=True, slots=True)
class NeighborDistance:
    """The median ρ from an item to its `rank`-th search neighbour: a guide to choosing C."""

    rank: int
    distance: float
    """In the search metric, for choosing R."""
    separation: float
    """In the diversity metric, for choosing C."""


@dataclass(frozen=True, slots=True)
class IndexInfo:
    """What `Index.describe` and `Client.describe` return."""

    item_count: int
    dimension: int
    dtype: str
    metric: str
    method: str
    diversity_metric: str
    diversity_dimension: int
    """0 where ρ is over the search vectors."""
    text_ids: bool
    size_bytes: int
    fields: tuple[FieldInfo, ...]
    neighbor_distances: tuple[NeighborDistance, ...]
    shard: int = 0
    shard_count: int = 1
    number_fields: tuple[str, ...] = ()
    tag_fields: tuple[str, ...] = ()
    payload_fields: tuple[str, ...] = ()
    precision: str = "float32"
    """What float vectors are rounded to."""
    model: str = ""
    """The label of the embedding model, or empty."""

    def names_by_kind(self) -> dict[str, tuple[str, ...]]:
        """The fields' names, under those of a write's arguments."""
        return {
            "colors": tuple(field.name for field in self.fields),
            "numbers": self.number_fields,
            "tags": self.tag_fields,
            "payloads": self.payload_fields,
        }
