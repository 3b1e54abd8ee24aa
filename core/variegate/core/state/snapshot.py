"""One version of an index. A search holds one throughout, and a write makes the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.layout import Items, Layer, Projection
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.paper.methods import AnyGraph
from variegate.core.recall.effort import Calibration
from variegate.core.state.fields import Field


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

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    @cached_property
    def plans(self) -> dict[Any, Any]:
        """Recent requests' plans."""
        return {}

    @cached_property
    def scratch_needs(self) -> tuple[int, int, int]:
        """The most lanes, colours and cells that a search can touch."""
        layers = [self.main, *(field.light for field in self.fields)]
        lanes = [len(layer.members) + len(layer.added_members) for layer in layers]
        return (
            max(self.items.row_count, lanes[0] + max(lanes[1:], default=0)),
            sum(len(field.labels) for field in self.fields),
            max(layer.cell_count for layer in layers),
        )

    def codes(self, field: int) -> NDArray[np.int32]:
        codes: NDArray[np.int32] = self.items.codes[field, : self.items.row_count]
        return codes

    def are_alive(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Of rows, or -1 for none."""
        alive = rows >= 0
        if self.items.version:
            alive &= self.items.deaths[rows] > self.items.version
        return alive
