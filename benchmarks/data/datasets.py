"""Vectors, queries and the items' fields."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.cache import fingerprint
from variegate.common.errors import InvalidArgumentError

Vectors = NDArray[Any]
Codes = NDArray[np.int32]
"""One colour per item, counting from 1; 0 is no value."""
TagSets = NDArray[np.int64]
"""A bit for each tag that an item has. The tag's name is the number of its bit."""


@dataclass(frozen=True)
class Dataset:
    """An item's id is its row number."""

    name: str
    vectors: Vectors
    queries: Vectors
    metric: str
    colors: dict[str, Codes] = field(default_factory=dict)
    numbers: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    tags: dict[str, TagSets] = field(default_factory=dict)
    file: Path | None = None
    """The .npy file in the cache that the vectors are mapped from. Its folder's name is theirs."""

    @cached_property
    def key(self) -> str:
        return f"{self.file.parent.name if self.file else fingerprint(self.vectors)}-{self.metric}"

    @cached_property
    def points(self) -> Vectors:
        """The vectors as they are ranked: of unit length under cosine, so that l2 ranks them."""
        return _unit(self.vectors) if self.metric == "cosine" else _widened(self.vectors)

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

    def asking(self, count: int) -> "Dataset":
        """The first so many queries. What was worked out from the items is shared."""
        fewer = replace(self, queries=self.queries[:count])
        vars(fewer).update(key=self.key, points=self.points)
        return fewer

    def rows(self, chosen: slice | NDArray[np.int64]) -> "Dataset":
        """The same queries over these items."""
        return replace(
            self,
            vectors=self.vectors[chosen],
            file=None,
            colors={name: column[chosen] for name, column in self.colors.items()},
            numbers={name: column[chosen] for name, column in self.numbers.items()},
            tags={name: column[chosen] for name, column in self.tags.items()},
        )


def _widened(vectors: Vectors) -> Vectors:
    return vectors.astype(np.float32) if vectors.dtype == np.float16 else vectors


def _unit(vectors: Vectors) -> NDArray[np.float32]:
    rows = vectors.astype(np.float32)
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


def from_files(vectors: Path, queries: Path, colors: dict[str, Path], metric: str) -> Dataset:
    """Read any files that `variegate build` reads."""
    from variegate import readers

    items, asked = readers.read_vectors(vectors), readers.read_queries(queries)
    if items.shape[1] != asked.shape[1]:
        raise InvalidArgumentError(
            f"the vectors have {items.shape[1]} dimensions and the queries {asked.shape[1]}"
        )
    codes = {name: _codes(path, len(items)) for name, path in colors.items()}
    name = vectors.resolve().parent.name if vectors.stem == "base" else vectors.stem
    return Dataset(name, _in_memory(items), _in_memory(asked), metric, codes)


def _in_memory(rows: Vectors) -> Vectors:
    return np.array(
        rows, rows.dtype if rows.dtype in (np.uint8, np.int8) else np.float32, order="C"
    )


def _codes(path: Path, count: int) -> Codes:
    """Colours are numbered in order of first appearance."""
    lines = path.read_bytes().splitlines()
    if len(lines) != count:
        raise InvalidArgumentError(f"{path} has {len(lines)} lines, for {count} vectors")
    numbers = {b"": 0}
    return np.array([numbers.setdefault(line, len(numbers)) for line in lines], np.int32)
