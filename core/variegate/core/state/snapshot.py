"""One version of an index. A search holds one throughout, and a write makes the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.structs import addresses_of
from variegate.core.graph.clustering import RowList
from variegate.core.graph.graph_structs import Graph
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.precision import given_type
from variegate.core.items.schema import Schema
from variegate.core.items.signature import Signature
from variegate.core.paper.methods import AnyGraph
from variegate.core.recall.curves import Calibration
from variegate.core.state.attributes import Attributes
from variegate.core.state.column import Column
from variegate.core.state.fields import Field
from variegate.core.state.item_graph import MIN_ITEMS, ItemGraph
from variegate.core.state.recycler import Lease, Recycler
from variegate.core.state.view import View, longs


@dataclass(frozen=True)
class Snapshot:
    options: Options
    items: ItemStore
    ids: Column
    alive: Column
    keys: NDArray[np.object_] | None
    identity: Identity
    fields: tuple[Field, ...]
    attributes: Attributes
    calibration: Calibration
    live_count: int
    item_graph: ItemGraph | None = None
    """None until there are enough items for one."""
    paper_graph: AnyGraph | None = None
    sample_queries: NDArray[np.float32] | None = None
    recycler: Recycler = field(default_factory=Recycler)
    lease: Lease = field(default_factory=Lease)
    schema_version: int = 0
    pending_count: int = 0
    """Items upserted or deleted since the last build, load or save."""
    is_recolored: bool = False
    """Whether an update has changed colours since the paper's graph was pruned by them."""
    fitted_count: int = 0
    written_count: int = 0
    recolored: Mapping[str, int] = field(default_factory=dict)
    """The items at the last fit; then those written since, and those recoloured in each field."""

    def readied(self) -> "Snapshot":
        """The last step of any change: it leads kernels to the columns, so that no search must."""
        tags = [(tag.masks, tag.lists.spans, tag.lists.pool) for tag in self.attributes.tags]
        numbers, graph = self.attributes.numbers, self.item_graph
        items = replace(
            self.items,
            ids=self.ids.values,
            field_count=len(self.fields),
            colors=addresses_of(field.codes.values for field in self.fields),
            numbers=addresses_of(field.column.values for field in numbers),
            tags=addresses_of(column.values for columns in tags for column in columns),
            alive=self.alive.values,
            dead_count=self.items.row_count - self.live_count,
        )
        if graph is not None and (
            new := [one for one in numbers if one.name not in graph.extremes]
        ):
            graph = graph.with_extremes(new, np.empty(0, np.int32))
        ready = replace(self, items=items, item_graph=graph)
        _ = ready.schema, ready.room, ready.view
        return ready

    def with_graph(self, graph: ItemGraph) -> "Snapshot":
        return replace(self, item_graph=graph).readied()

    def with_attributes(self, attributes: Attributes) -> "Snapshot":
        graph = self.item_graph and replace(self.item_graph, extremes={})
        return replace(self, attributes=attributes, item_graph=graph).readied()

    @property
    def linked_graph(self) -> ItemGraph:
        assert self.item_graph is not None, "the caller has seen to it"
        return self.item_graph

    @cached_property
    def graph_view(self) -> Graph | None:
        numbers = [field.name for field in self.attributes.numbers]
        return self.item_graph.view(self.field_names, numbers) if self.item_graph else None

    @cached_property
    def schema(self) -> Schema:
        others = self.attributes
        kinds: tuple[Any, ...] = (self.fields, others.numbers, others.tags, others.payloads)
        return Schema.shared(*(tuple(field.name for field in fields) for fields in kinds))

    @property
    def signature(self) -> Signature:
        vectors, diversity, options = self.items.vectors, self.items.diversity, self.options
        return Signature(
            self.schema,
            options.optional_colors,
            vectors.dimension,
            given_type(vectors.dtype),
            options.metric,
            diversity.dimension * bool(self.items.has_diversity_vectors),
            options.diversity_metric,
            self.keys is not None,
            options.precision,
            options.model,
        )

    @cached_property
    def fields_by_name(self) -> dict[str, Any]:
        """Of every kind. Each gives its values with `at(rows)`."""
        fields: tuple[Any, ...] = (*self.fields, *self.attributes.all())
        return {field.name: field for field in fields}

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    @cached_property
    def view(self) -> View:
        fields, graph = self.fields, self.graph_view
        return View(
            self.items,
            self.live_count,
            self.identity.directory,
            longs(field.census.address for field in fields),
            longs(field.vocabulary.address for field in fields),
            longs(field.vocabulary.address for field in self.attributes.tags),
            graph.address if graph and self.live_count >= MIN_ITEMS else 0,
            self.calibration.curves,
        )

    @cached_property
    def room(self) -> tuple[int, int, int]:
        """The most rows, colours and cells that a search can touch."""
        graph, colors = self.graph_view, sum(len(field.labels) for field in self.fields)
        return self.items.row_count, colors, graph.cell_count + graph.region_count if graph else 0

    def codes(self, field: int) -> NDArray[np.int32]:
        codes: NDArray[np.int32] = self.fields[field].codes.values
        return codes

    def live_rows(self) -> RowList:
        return np.flatnonzero(self.alive.values).astype(np.int32)

    def are_alive(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Of rows from `identity`, which has only live ones, or -1 for none."""
        return rows >= 0
