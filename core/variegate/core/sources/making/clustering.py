"""Group rows in cells by k-means, and add written rows to those cells."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Probe, Projection, Rows
from variegate.core.compiled.workers import Progress, no_progress, run_chunks
from variegate.core.sources.layout import Layer
from variegate.core.sources.making import cell_kernels
from variegate.core.sources.making.layers import RowList, empty_blocks, make_layer
from variegate.core.sources.making.workshop import Workshop

Floats = NDArray[np.float32]

_CELLS_PER_ROOT = 1.5
_MIN_CELL_SIZE = 128
_TRAINING_ROWS_PER_CELL = 128
_ITERATIONS = 7
_COARSE_CENTROID_ERROR = 0.012
"""The share of a centroid's squared length that a 4-bit code gets wrong."""
_CHUNK = 4096
_NO_POINTS = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Clusterer:
    """Works on rows of one set of vectors."""

    vectors: Rows
    projection: Projection
    threads: int = 1
    progress: Progress = no_progress

    def workshop(self, layer: Layer, rows: int = 0) -> Workshop:
        return Workshop.of(self.vectors, self.projection, layer, rows)

    def share_out(
        self, work: Callable[[int, int], None], total: int, chunk: int, stage: str
    ) -> None:
        run_chunks(work, total, chunk, self.threads, stage, self.progress if stage else no_progress)

    def assign(
        self, layer: Layer, rows: RowList, stage: str = "", points: Floats = _NO_POINTS
    ) -> tuple[RowList, Floats]:
        """Each row's nearest cell and squared offset, infinite if the row cannot be scored."""
        cells, squares = np.empty(len(rows), np.int32), np.empty(len(rows), np.float32)

        def work(start: int, stop: int) -> None:
            shop, part = self.workshop(layer), slice(start, stop)
            cell_kernels.assign_cells(
                shop.address, rows[part], cells[part], squares[part], points[part]
            )

        self.share_out(work, len(rows), _CHUNK, stage)
        return cells, squares

    def can_encode(self, rows: RowList) -> bool:
        return bool(np.isfinite(self.assign(self._origin(), rows)[1]).all())

    def train(self, rows: RowList, rng: np.random.Generator, stage: str) -> Layer:
        """A layer that has centroids for `rows`, but no items yet."""
        count = max(
            1, min(int(_CELLS_PER_ROOT * math.sqrt(len(rows))), len(rows) // _MIN_CELL_SIZE)
        )
        sample = rng.choice(rows, min(len(rows), count * _TRAINING_ROWS_PER_CELL), replace=False)
        sample.sort()
        points = np.empty((len(sample), self.projection.width), np.float32)
        self.assign(self._origin(), sample, "", points)
        centroids, bits = points[rng.choice(len(sample), count, replace=False)], 8
        for iteration in range(_ITERATIONS):
            cells, squares = self.assign(_layer_of(centroids, bits), sample)
            sizes, centroids = np.bincount(cells, minlength=count), np.zeros_like(centroids)
            cell_kernels.add_to_sums(points, cells, centroids)
            centroids /= np.maximum(sizes, 1)[:, None]
            error = _COARSE_CENTROID_ERROR * np.square(centroids).sum(axis=1)[cells]
            bits = 4 if np.median(error) < 0.06 * np.median(squares) else 8
            if iteration < _ITERATIONS - 2:
                _reseed(centroids, sizes, points, sizes[cells] * np.sqrt(squares), rng)
            self.progress(stage, iteration + 1, _ITERATIONS)
        return _layer_of(centroids, bits)

    def append(self, layer: Layer, rows: RowList) -> Layer | None:
        """The next version of a layer, with `rows` too; None if one is too wild.

        Earlier versions share its blocks, and pass over rows that they do not know.
        """
        cells, squares = self.assign(layer, rows)
        if not np.isfinite(squares).all():
            return None
        cells[np.sqrt(squares) > layer.extents[cells]] = layer.cell_count
        most = layer.added_count + min(len(rows), len(rows) // LANES + layer.cell_count + 1)
        grown: dict[str, Any] = {"added_heads": layer.added_heads.copy()}
        if most > len(layer.added_links):
            spare = most + layer.added_count - len(layer.added_links)
            blocks = empty_blocks(len(layer.added_links) + spare, layer.width, layer.bits)
            blocks[: len(layer.added_blocks)] = layer.added_blocks
            grown["added_blocks"] = blocks
            grown["added_links"] = np.pad(layer.added_links, (0, spare))
            grown["added_members"] = np.pad(
                layer.added_members, (0, spare * LANES), constant_values=-1
            )
        shop = self.workshop(dataclasses.replace(layer, **grown))
        used = cell_kernels.append_rows(shop.address, rows, cells)
        return dataclasses.replace(shop.layer, added_count=used)

    def _origin(self) -> Layer:
        return _layer_of(np.zeros((1, self.projection.width), np.float32), 1)


def _reseed(
    centroids: Floats,
    sizes: NDArray[Any],
    points: Floats,
    need: NDArray[Any],
    rng: np.random.Generator,
) -> None:
    """Move the centroids of nearly empty cells onto points of large, wide ones."""
    starved = np.flatnonzero(sizes < len(points) / len(sizes) / 6)
    need = np.where(np.isfinite(need), need, 0.0).astype(np.float64) ** 2
    if len(starved) and need.any():
        centroids[starved] = points[rng.choice(len(points), len(starved), p=need / need.sum())]


def _layer_of(centroids: Floats, bits: int) -> Layer:
    count, width = centroids.shape
    blocks, probe = empty_blocks(-(-count // LANES), width, bits), Probe.of(width)
    cell_kernels.encode_centroids(centroids, bits, blocks, probe.address)
    return make_layer(width, count, centroids=blocks, centroid_bits=bits)
