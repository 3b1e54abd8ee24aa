"""Empty layers and blocks, and the projection that all of an index's layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Projection, padded_width
from variegate.core.compiled.projection import ROTATION_ROUNDS
from variegate.core.items.vectors import METRICS, aligned_empty
from variegate.core.sources.layout import Layer

RowList = NDArray[np.int32]


def fit_projection(vectors: NDArray[Any], metric: str, rng: np.random.Generator) -> Projection:
    """Medians, so that a few wild vectors spoil nothing for the rest."""
    count, dimension = vectors.shape
    sample = vectors[:: count // 2048 + 1].astype(np.float64) if count else np.ones((1, dimension))
    if metric == "cosine":
        sample /= np.linalg.norm(sample, axis=1, keepdims=True)
    center = np.median(sample, axis=0)
    lengths = np.linalg.norm(sample - center, axis=1)
    lengths = lengths[lengths > 0]
    width = padded_width(dimension)
    signs = rng.choice(np.array([-1, 1], np.float32), ROTATION_ROUNDS * width)
    scale = float(np.median(lengths)) if len(lengths) else 1.0
    return Projection(center, signs, scale, dimension, width, METRICS[metric])


def code_bits(width: int) -> int:
    """An estimate's error falls with the root of the width, so wide vectors need fewer bits."""
    return 1 if width >= 1024 else 2 if width >= 96 else 4


def empty_blocks(count: int, width: int, bits: int) -> NDArray[np.uint8]:
    """Blocks whose every lane scores infinity."""
    blocks = aligned_empty((count, block_size(width, bits)), np.uint8)
    blocks[:] = 0
    blocks.view(np.float32)[:, -2 * LANES : -LANES] = np.inf
    return blocks.reshape(-1)


def make_layer(width: int, cell_count: int = 0, row_count: int = 0, **given: Any) -> Layer:
    """A layer with the given arrays, what follows from them, and nothing in the others.

    Its members are among the first `row_count` rows.
    """
    no_bytes, no_ints, no_floats = (np.empty(0, t) for t in (np.uint8, np.int32, np.float32))
    fields: dict[str, Any] = {
        "bits": code_bits(width),
        "centroid_bits": 8,
        "radii": np.zeros(-(-cell_count // LANES) * LANES, np.float32),
        "extents": np.zeros(cell_count, np.float32),
        "starts": np.zeros(cell_count + 1, np.int32),
        "group_starts": np.zeros(cell_count + 1, np.int32),
        "group_blocks": np.zeros(1, np.int32),
        "added_count": 0,
        "added_heads": np.full(cell_count + 1, -1, np.int32),
        **dict.fromkeys(["centroids", "blocks", "groups", "added_blocks"], no_bytes),
        **dict.fromkeys(["members", "links", "added_links", "added_members"], no_ints),
        **dict.fromkeys(["node_radii", "node_biases"], no_floats),
    } | given
    members, homes = fields["members"], np.full(row_count, -1, np.int32)
    lanes = np.flatnonzero(members >= 0)
    homes[members[lanes]] = lanes // LANES
    return Layer(
        cell_count=cell_count,
        width=width,
        mean_radius=float(fields["radii"].mean(dtype=np.float64)) if cell_count else 0.0,
        block_count=len(members) // LANES,
        homes=homes,
        group_count=len(fields["group_blocks"]) - 1,
        group_cells=np.repeat(
            np.arange(cell_count, dtype=np.int32), np.diff(fields["group_starts"])
        ),
        **fields,
    )
