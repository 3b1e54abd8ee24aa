"""Build a layer of cells by k-means, and add written rows to one."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Layer, Projection, Rows
from variegate.core.compiled.projection import ROTATION_ROUNDS
from variegate.core.compiled.scratch import Cursor, Probe, padded_width
from variegate.core.compiled.workers import Progress, no_progress, run_chunks
from variegate.core.items.vectors import METRICS, aligned_empty
from variegate.core.sources import encode

RowList = NDArray[np.int32]

_CELLS_PER_ROOT = 5.0
_MIN_CELL_SIZE = 48
_TRAINING_ROWS_PER_CELL = 64
_ITERATIONS = 7
_COARSE_CENTROID_ERROR = 0.012
"""The share of a centroid's squared length that a 4-bit code gets wrong."""
_STRAY_OFFSET = 1.1
"""A written row is a stray if it lies this many times a cell's extent from the centroid."""
_CHUNK = 4096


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


def make_layer(width: int, cell_count: int = 0, **given: Any) -> Layer:
    """A layer with the given fields, and nothing in the others."""
    no_bytes, no_ints = np.empty(0, np.uint8), np.empty(0, np.int32)
    fields: dict[str, Any] = {
        "bits": code_bits(width),
        "centroid_bits": 8,
        "centroids": no_bytes,
        "radii": np.zeros(-(-cell_count // LANES) * LANES, np.float32),
        "extents": np.zeros(cell_count, np.float32),
        "starts": np.zeros(cell_count + 1, np.int32),
        "blocks": no_bytes,
        "members": no_ints,
        "added_heads": np.full(cell_count + 1, -1, np.int32),
        "added_links": no_ints,
        "added_blocks": no_bytes,
        "added_members": no_ints,
    }
    return Layer(cell_count=cell_count, width=width, **(fields | given))


@dataclass(frozen=True)
class Encoder:
    """Clusters and encodes rows of one set of vectors."""

    vectors: Rows
    projection: Projection
    threads: int = 1
    progress: Progress = no_progress

    def assign(
        self, layer: Layer, rows: RowList, stage: str = ""
    ) -> tuple[RowList, NDArray[np.float32]]:
        """Each row's nearest cell and squared offset, infinite if the row cannot be scored."""
        cells, squares = np.empty(len(rows), np.int32), np.empty(len(rows), np.float32)

        def work(start: int, stop: int) -> None:
            probe, cursor = Probe.of(self.vectors.dimension), Cursor.of(layer.cell_count)
            encode.assign_cells(
                self.vectors.address,
                self.projection.address,
                layer.address,
                probe.address,
                cursor.address,
                rows[start:stop],
                cells[start:stop],
                squares[start:stop],
            )

        run_chunks(
            work, len(rows), _CHUNK, self.threads, stage, self.progress if stage else no_progress
        )
        return cells, squares

    def can_encode(self, rows: RowList) -> bool:
        origin = self._layer_of(np.zeros((1, self.projection.width), np.float32), 1)
        return bool(np.isfinite(self.assign(origin, rows)[1]).all())

    def train(self, rows: RowList, rng: np.random.Generator, stage: str) -> Layer:
        """A layer that has centroids for `rows`, but no items yet."""
        count = max(
            1, min(int(_CELLS_PER_ROOT * math.sqrt(len(rows))), len(rows) // _MIN_CELL_SIZE)
        )
        sample = rng.choice(rows, min(len(rows), count * _TRAINING_ROWS_PER_CELL), replace=False)
        centroids = self._sums(sample[:count], np.arange(count, dtype=np.int32), count)
        sample.sort()
        bits = 8
        for iteration in range(_ITERATIONS):
            cells, squares = self.assign(self._layer_of(centroids, bits), sample)
            sizes = np.bincount(cells, minlength=count)
            centroids = self._sums(sample, cells, count)
            centroids /= np.maximum(sizes, 1)[:, None]
            error = _COARSE_CENTROID_ERROR * np.square(centroids).sum(axis=1)[cells]
            bits = 4 if np.median(error) < 0.06 * np.median(squares) else 8
            if iteration < _ITERATIONS - 2:
                self._reseed(centroids, sizes, sample, sizes[cells] * np.sqrt(squares), rng)
            self.progress(stage, iteration + 1, _ITERATIONS)
        return self._layer_of(centroids, bits)

    def _reseed(
        self,
        centroids: NDArray[np.float32],
        sizes: NDArray[Any],
        sample: RowList,
        need: NDArray[Any],
        rng: np.random.Generator,
    ) -> None:
        """Move the centroids of nearly empty cells onto rows of large, wide ones."""
        starved = np.flatnonzero(sizes < len(sample) / len(sizes) / 6)
        need = np.where(np.isfinite(need), need, 0.0).astype(np.float64) ** 2
        if len(starved) and need.any():
            seeds = rng.choice(sample, len(starved), p=need / need.sum())
            centroids[starved] = self._sums(
                seeds, np.arange(len(seeds), dtype=np.int32), len(seeds)
            )

    def _sums(self, rows: RowList, cells: RowList, count: int) -> NDArray[np.float32]:
        sums, probe = (
            np.zeros((count, self.projection.width), np.float32),
            Probe.of(self.vectors.dimension),
        )
        encode.add_to_sums(
            self.vectors.address, self.projection.address, probe.address, rows, cells, sums
        )
        return sums

    def _layer_of(self, centroids: NDArray[np.float32], bits: int) -> Layer:
        count, width = centroids.shape
        blocks, probe = empty_blocks(-(-count // LANES), width, bits), Probe.of(width)
        encode.encode_centroids(centroids, bits, blocks, probe.address)
        return make_layer(width, count, centroids=blocks, centroid_bits=bits)

    def _encode(
        self,
        layer: Layer,
        rows: RowList,
        cells: RowList,
        slots: NDArray[np.int64],
        blocks: NDArray[np.uint8],
    ) -> NDArray[np.float32]:
        squares = np.empty(len(rows), np.float32)

        def work(start: int, stop: int) -> None:
            probe = Probe.of(self.vectors.dimension)
            encode.encode_rows(
                self.vectors.address,
                self.projection.address,
                layer.address,
                probe.address,
                rows[start:stop],
                cells[start:stop],
                slots[start:stop],
                blocks,
                squares[start:stop],
            )

        run_chunks(work, len(rows), _CHUNK, self.threads)
        return squares

    def fill(self, layer: Layer, rows: RowList, cells: RowList) -> Layer:
        """Put rows, sorted by cell, into a trained layer."""
        sizes = np.bincount(cells, minlength=layer.cell_count)
        starts = np.concatenate([[0], np.cumsum(-(-sizes // LANES))])
        slots = np.arange(len(rows)) + (starts[:-1] * LANES - (np.cumsum(sizes) - sizes))[cells]
        blocks = empty_blocks(starts[-1], layer.width, layer.bits)
        members = np.full(starts[-1] * LANES, -1, np.int32)
        members[slots] = rows
        squares = self._encode(layer, rows, cells, slots, blocks)
        radii = np.sqrt(np.bincount(cells, squares, layer.cell_count) / np.maximum(sizes, 1))
        extents = np.zeros(layer.cell_count, np.float32)
        np.maximum.at(extents, cells, np.sqrt(squares))
        return dataclasses.replace(
            layer,
            radii=np.pad(radii, (0, len(layer.radii) - len(radii)), "edge").astype(np.float32),
            extents=extents,
            starts=starts.astype(np.int32),
            blocks=blocks,
            members=members,
        )

    def append(self, layer: Layer, rows: RowList) -> tuple[Layer, RowList] | None:
        """The next version of a layer, with `rows` too, and their cells; None if one is too wild.

        Earlier versions share its blocks, and pass over rows that they do not know.
        """
        cells, squares = self.assign(layer, rows)
        if not np.isfinite(squares).all():
            return None
        cells[np.sqrt(squares) > _STRAY_OFFSET * layer.extents[cells]] = layer.cell_count
        used = int(layer.added_heads.max()) + 1
        spare = (
            used
            + min(len(rows), len(rows) // LANES + layer.cell_count + 1)
            - len(layer.added_links)
        )
        grown: dict[str, Any] = {"added_heads": layer.added_heads.copy()}
        if spare > 0:
            spare += used
            blocks = empty_blocks(len(layer.added_links) + spare, layer.width, layer.bits)
            blocks[: len(layer.added_blocks)] = layer.added_blocks
            grown["added_blocks"] = blocks
            grown["added_links"] = np.pad(layer.added_links, (0, spare))
            grown["added_members"] = np.pad(
                layer.added_members, (0, spare * LANES), constant_values=-1
            )
        layer, slots = dataclasses.replace(layer, **grown), np.empty(len(rows), np.int64)
        encode.claim_slots(layer.address, used, rows, cells, slots)
        self._encode(layer, rows, cells, slots, layer.added_blocks)
        return layer, cells


def cells_of_rows(main: Layer, row_count: int) -> RowList:
    """The cell of each built row."""
    lanes = np.repeat(np.arange(main.cell_count, dtype=np.int32), np.diff(main.starts) * LANES)
    cells, filled = np.zeros(row_count, np.int32), main.members >= 0
    cells[main.members[filled]] = lanes[filled]
    return cells
