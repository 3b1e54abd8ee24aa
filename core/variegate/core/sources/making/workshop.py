"""What the kernels of a build work on, and one thread's memory for that."""

from dataclasses import dataclass

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Probe, Projection, Rows
from variegate.core.compiled.memory import columns, zeros
from variegate.core.compiled.ordering import MAX_BUCKETS
from variegate.core.compiled.structs import Floats, Ints, Struct, opener
from variegate.core.sources.layout import Layer


@dataclass
class Workshop(Struct):
    vectors: Rows
    projection: Projection
    layer: Layer
    probe: Probe
    cell_scores: Floats
    centroid: Floats

    # For the rows of one cell, and the parts that they are split in.
    points: Floats
    means: Floats
    weights: Floats
    totals: Floats
    gaps: Floats
    sizes: Ints
    owners: Ints
    order: Ints
    buckets: Ints

    @classmethod
    def of(cls, vectors: Rows, projection: Projection, layer: Layer, rows: int = 0) -> "Workshop":
        """With room for a cell of `rows` rows."""
        count = rows + LANES + 1
        return cls(
            vectors,
            projection,
            layer,
            Probe.of(vectors.dimension),
            cell_scores=zeros(layer.cell_count + LANES, "f4"),
            centroid=zeros(layer.width, "f4"),
            buckets=zeros(min(count, MAX_BUCKETS) + count + 1, "i4"),
            **columns(count * layer.width, "f4", "points means"),
            **columns(count, "f4", "weights totals gaps"),
            **columns(count, "i4", "sizes owners order"),
        )


open_workshop = opener(Workshop)
