"""Ways to colour vectors that have no colours. Each returns codes that count from 1."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[Any]
Drawn = NDArray[np.integer[Any]]


def _skewed(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """The paper's skewed SIFT: one colour of 1,000 holds 80%."""
    count = len(vectors)
    return np.where(random.random(count) < 0.8, 0, random.integers(1, 1000, count))


def _three_heavy(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """The paper's arXiv: three colours of 1,000 hold 90%."""
    shares = np.concatenate([np.full(3, 0.9 / 3), np.full(997, 0.1 / 997)])
    return random.choice(len(shares), len(vectors), p=shares)


def _sellers(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """The shape of the paper's ads: 7 sellers of 2,500 hold 92%, and sizes fall as 1/rank."""
    shares = 1 / np.arange(1, 2501)
    shares[:7] *= 0.92 / shares[:7].sum()
    shares[7:] *= 0.08 / shares[7:].sum()
    return random.choice(len(shares), len(vectors), p=shares)


def _balanced(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """The paper's balanced SIFT: random hyperplanes cut 1,000 buckets, each 80% its own colour."""
    sides = vectors @ random.standard_normal((vectors.shape[1], 10), dtype=np.float32)
    buckets = (sides > sides.mean(axis=0)) @ (2 ** np.arange(10)) % 1000
    others = (buckets + random.integers(1, 1000, len(vectors))) % 1000
    return np.asarray(np.where(random.random(len(vectors)) < 0.8, buckets, others))


def _power_law(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """10,000 colours whose sizes fall as rank to the power -1.3."""
    shares = np.arange(1, 10_001) ** -1.3
    return random.choice(len(shares), len(vectors), p=shares / shares.sum())


def _regions(random: np.random.Generator, vectors: Vectors) -> Drawn:
    """100 sellers each own 90% of the items nearest their home; 2,000 others share the rest."""
    homes = vectors[random.integers(0, len(vectors), 100)].astype(np.float32)
    owners = np.argmax(vectors @ homes.T - (homes * homes).sum(axis=1) / 2, axis=1)
    others = random.integers(100, 2100, len(vectors))
    return np.where(random.random(len(vectors)) < 0.9, owners, others)


COLORINGS: dict[str, Callable[[np.random.Generator, Vectors], Drawn]] = {
    "sellers": _sellers,
    "skewed": _skewed,
    "three-heavy": _three_heavy,
    "balanced": _balanced,
    "power-law": _power_law,
    "regions": _regions,
}


def draw(name: str, vectors: Vectors, seed: int) -> NDArray[np.int32]:
    """One colouring, which does not depend on the others that are drawn."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    return (COLORINGS[name](random, vectors) + 1).astype(np.int32)
