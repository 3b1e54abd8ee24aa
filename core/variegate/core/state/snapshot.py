"""One version of an index. A search holds one throughout, and a write makes the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.layout import Items, Projection
from variegate.core.compiled.structs import addresses_of
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.schema import Schema
from variegate.core.items.signature import Signature
from variegate.core.items.vectors import DTYPES
from variegate.core.paper.methods import AnyGraph
from variegate.core.recall.effort import Calibration
from variegate.core.sources.layout import Layer
from variegate.core.sources.making.layers import RowList
from variegate.core.state.attributes import Attributes
from variegate.core.state.fields import Field
from variegate.core.state.surveys import Survey
from variegate.core.state.view import View, longs


@dataclass(frozen=True)
class Snapshot:
    options: Options
    items: Items
    keys: NDArray[np.object_] | None
    identity: Identity
    fields: tuple[Field, ...]
    projection: Projection
    main: Layer
    """Has no cells where scanning the rows is as quick, or a vector is too wild to encode."""
    graph: AnyGraph | None
    calibration: Calibration
    sample_queries: NDArray[np.float32] | None
    live_count: int
    pending_count: int = 0
    attributes: Attributes = Attributes()  # noqa: RUF009  It is frozen.
    is_recolored: bool = False
    """Whether an update has changed colours since the paper's graph was pruned by them."""
    surveys: tuple[Survey, ...] = ()
    """Of the main layer, and then of each field's light layer."""

    def readied(self, changed: Mapping[str, RowList] | None = None) -> "Snapshot":
        """The last step of a build, a load or a write, so that no search has to do any of it.

        `changed` has the rows at which an update changed each number field.
        """
        layers, numbers = (
            (self.main, *(field.light for field in self.fields)),
            self.attributes.numbers,
        )
        before = self.surveys or [Survey()] * len(layers)
        surveys = (
            one.after(layer, numbers, changed or {})
            for one, layer in zip(before, layers, strict=True)
        )
        ready = replace(self, surveys=tuple(surveys))
        _ = ready.schema, ready.room, ready.view
        return ready

    def with_columns(
        self, fields: tuple[Field, ...], attributes: Attributes, **changes: Any
    ) -> "Snapshot":
        """With these fields, and with `items` leading kernels to their columns."""
        tags = [(tag.masks, tag.lists.spans, tag.lists.pool) for tag in attributes.tags]
        items = replace(
            changes.pop("items", self.items),
            colors=addresses_of(field.codes.values for field in fields),
            numbers=addresses_of(field.column.values for field in attributes.numbers),
            tags=addresses_of(column.values for columns in tags for column in columns),
        )
        return replace(self, items=items, fields=fields, attributes=attributes, **changes)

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
            list(DTYPES)[vectors.dtype],
            options.metric,
            diversity.dimension * bool(self.items.has_diversity_vectors),
            options.diversity_metric,
            self.keys is not None,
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
        fields, numbers = self.fields, self.attributes.numbers
        return View(
            self.items,
            self.live_count,
            self.identity.directory,
            longs(field.census.address for field in fields),
            longs(field.vocabulary.address for field in fields),
            longs(field.vocabulary.address for field in self.attributes.tags),
            longs(field.wild_count for field in numbers),
            self.main,
            self.projection.address,
            longs(survey.address for survey in self.surveys),
            longs(field.light.address for field in fields),
            longs(field.heavy_count for field in fields),
            np.array([field.typical for field in numbers], np.float64),
        )

    @cached_property
    def room(self) -> tuple[int, int, int, int]:
        """The most lanes, colours, cells and groups that a search can touch."""
        layers = [self.main, *(field.light for field in self.fields)]
        lanes = [len(layer.members) + len(layer.added_members) for layer in layers]
        return (
            max(self.items.row_count, lanes[0] + max(lanes[1:], default=0)),
            sum(len(field.labels) for field in self.fields),
            max(layer.cell_count for layer in layers),
            max(layer.group_count for layer in layers),
        )

    def codes(self, field: int) -> NDArray[np.int32]:
        codes: NDArray[np.int32] = self.fields[field].codes.values
        return codes

    def are_alive(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Of rows, or -1 for none."""
        alive = rows >= 0
        if self.items.version:
            alive &= self.items.deaths[rows] > self.items.version
        return alive
