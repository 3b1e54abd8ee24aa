"""Data sets that are made from a seed. Queries are drawn as the items are."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from benchmarks.data.cache import Cache, Notes
from benchmarks.data.datasets import Dataset

Floats = NDArray[np.float32]
Sampler = Callable[[int, Generator], Floats]

ROWS_AT_ONCE = 50_000


def _normal(random: Generator, *shape: int) -> Floats:
    return random.standard_normal(shape, dtype=np.float32)


def _surface(dimension: int, random: Generator) -> Sampler:
    """200 overlapping clusters on a curved surface of 12 dimensions."""
    centres = _normal(random, 200, 12)
    basis = _normal(random, 12, dimension) / 12**0.5

    def sample(count: int, stream: Generator) -> Floats:
        hidden = 0.6 * _normal(stream, count, 12) + centres[stream.integers(0, 200, count)]
        return np.asarray(np.sin(hidden @ basis))

    return sample


def _embeddings(dimension: int, random: Generator) -> Sampler:
    """Unit vectors with a decaying spectrum, in three levels of topics of uneven sizes.

    Each of 100 topics has 64 directions of its own, along which lie its share of 2,000 subtopics,
    their 20,000 leaves, and the leaves' items. The rest of an item is noise in every direction.
    """
    topic_count, subtopic_count, leaf_count, rank = 100, 2000, 20_000, 64
    spectrum = _decaying(dimension)
    rotation = np.linalg.qr(_normal(random, dimension, dimension))[0]

    def directions(stream: Generator, count: int, variance: float) -> Floats:
        return np.asarray(_normal(stream, count, dimension) * (spectrum * variance**0.5))

    def offsets(stream: Generator, count: int, variance: float) -> Floats:
        return np.asarray(_normal(stream, count, rank) * (_decaying(rank) * variance**0.5))

    def chances(weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(weights / weights.sum())

    centres = directions(random, 1, 0.1) + directions(random, topic_count, 0.2)
    bases = directions(random, topic_count * rank, 1.0).reshape(topic_count, rank, dimension)
    topics = random.choice(topic_count, subtopic_count, p=chances(1 / np.arange(3, 103)))
    subtopics = random.choice(
        subtopic_count, leaf_count, p=chances(random.lognormal(size=subtopic_count))
    )
    leaves = offsets(random, subtopic_count, 0.2)[subtopics] + offsets(random, leaf_count, 0.15)
    leaf_chances = chances(random.lognormal(size=leaf_count))

    def sample(count: int, stream: Generator) -> Floats:
        leaf = stream.choice(leaf_count, count, p=leaf_chances)
        hidden, rows = leaves[leaf] + offsets(stream, count, 0.23), directions(stream, count, 0.12)
        for topic in range(topic_count):
            members = np.flatnonzero(topics[subtopics[leaf]] == topic)
            rows[members] += centres[topic] + hidden[members] @ bases[topic]
        rows = rows @ rotation
        return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    return sample


def _decaying(count: int) -> Floats:
    """Standard deviations whose variances fall as 1 / (rank + 10), and sum to 1."""
    variances = 1 / np.arange(10, count + 10, dtype=np.float32)
    return np.asarray(np.sqrt(variances / variances.sum()))


SHAPES = {"surface": _surface, "embeddings": _embeddings}


def made(
    shape: str,
    item_count: int,
    query_count: int,
    dimension: int,
    metric: str,
    seed: int,
    cache: Cache,
    dtype: str = "float32",
) -> Dataset:
    """The items are written in chunks and mapped, so a large set takes no memory of its own."""
    model, items, queries = np.random.default_rng(seed).spawn(3)
    sample = SHAPES[shape](dimension, model)
    scale = 127 / float(np.abs(sample(1000, model)).max()) if dtype == "int8" else 1

    def make(folder: Path) -> Notes:
        header = {"descr": np.dtype(dtype).str, "fortran_order": False}
        with (folder / "items.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header | {"shape": (item_count, dimension)})
            for start in range(0, item_count, ROWS_AT_ONCE):
                rows = sample(min(ROWS_AT_ONCE, item_count - start), items)
                rows = (scale * rows).round().clip(-127, 127) if dtype == "int8" else rows
                rows.astype(dtype, copy=False).tofile(file)
        return {}

    path = cache.entry(shape, [item_count, dimension, seed, dtype], make)[0] / "items.npy"
    vectors = np.asarray(np.load(path, mmap_mode="r"))
    return Dataset(shape, vectors, scale * sample(query_count, queries), metric, file=path)
