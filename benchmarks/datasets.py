"""Vectors, queries and colours: read from files, or made from a seed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.cache import fingerprint
from variegate.common.errors import InvalidArgumentError

Vectors = NDArray[Any]
Codes = NDArray[np.int32]
"""One colour per item, counting from 1; 0 is no value."""

INTRINSIC_DIMENSION = 12
CLUSTER_COUNT = 200


@dataclass(frozen=True)
class Dataset:
    """An item's id is its row number."""

    name: str
    vectors: Vectors
    queries: Vectors
    metric: str
    colors: dict[str, Codes] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        return f"{fingerprint(self.vectors)}-{self.metric}"

    @cached_property
    def points(self) -> Vectors:
        """The vectors as they are ranked: of unit length under cosine, so that l2 ranks them."""
        return _unit(self.vectors) if self.metric == "cosine" else self.vectors

    @cached_property
    def query_points(self) -> Vectors:
        return _unit(self.queries) if self.metric == "cosine" else self.queries

    @cached_property
    def diversity_points(self) -> Vectors:
        """The vectors between which ρ is a function of the l2 distance."""
        return _unit(self.vectors) if self.metric == "ip" else self.points

    def squared_gap(self, separation: float) -> float:
        """The squared l2 distance between two diversity points at this ρ."""
        return separation**2 if self.metric == "l2" else 2 * separation

    def separation_at(self, squared_gap: float) -> float:
        return float(np.sqrt(squared_gap)) if self.metric == "l2" else squared_gap / 2

    def first(self, count: int) -> "Dataset":
        """The same queries over the first `count` items."""
        colors = {name: codes[:count] for name, codes in self.colors.items()}
        return replace(self, vectors=self.vectors[:count], colors=colors)


def _unit(vectors: Vectors) -> NDArray[np.float32]:
    rows = vectors.astype(np.float32)
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


def synthetic(item_count: int, query_count: int, dimension: int, metric: str, seed: int) -> Dataset:
    """Overlapping clusters on a curved surface of low dimension, as embeddings tend to be."""
    random = np.random.default_rng(seed)
    centres = random.standard_normal((CLUSTER_COUNT, INTRINSIC_DIMENSION), dtype=np.float32)
    basis = random.standard_normal((INTRINSIC_DIMENSION, dimension), dtype=np.float32)
    basis /= np.sqrt(INTRINSIC_DIMENSION)

    def sample(count: int, stream: np.random.Generator) -> Vectors:
        hidden = stream.standard_normal((count, INTRINSIC_DIMENSION), dtype=np.float32)
        hidden *= 0.6
        hidden += centres[stream.integers(0, CLUSTER_COUNT, count)]
        rows = hidden @ basis
        np.sin(rows, out=rows)
        return np.asarray(rows)

    items, queries = random.spawn(2)
    return Dataset("synthetic", sample(item_count, items), sample(query_count, queries), metric)


def from_files(vectors: Path, queries: Path, colors: dict[str, Path], metric: str) -> Dataset:
    """Read any files that `variegate build` reads."""
    from variegate import readers
    from variegate.core.items.columns import color_column

    items, asked = readers.read_vectors(vectors), readers.read_queries(queries)
    if items.shape[1] != asked.shape[1]:
        raise InvalidArgumentError(
            f"the vectors have {items.shape[1]} dimensions and the queries {asked.shape[1]}"
        )
    codes = {
        name: _renumbered(color_column(name, readers.read_lines(path), len(items)).codes)
        for name, path in colors.items()
    }
    name = vectors.resolve().parent.name if vectors.stem == "base" else vectors.stem
    return Dataset(name, _in_memory(items), _in_memory(asked), metric, codes)


def _in_memory(rows: Vectors) -> Vectors:
    return np.array(
        rows, rows.dtype if rows.dtype in (np.uint8, np.int8) else np.float32, order="C"
    )


def _renumbered(codes: Codes) -> Codes:
    """Colours in order of first appearance, so that the cache's keys depend on the file alone."""
    _, first_rows, places = np.unique(np.append(0, codes), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[places[1:]].astype(np.int32)
