"""The contract's answers in plain NumPy, sharing no code with the engine; and seeded data."""

from collections import Counter

import numpy as np


def distances(vectors, query, metric):
    vectors, query = np.asarray(vectors, np.float64), np.asarray(query, np.float64)
    if metric == "l2":
        return np.sqrt(((vectors - query) ** 2).sum(axis=1))
    dots = (vectors * query).sum(axis=1)
    if metric == "ip":
        return -dots
    gaps = 1 - dots / (np.linalg.norm(vectors, axis=1) * np.linalg.norm(query))
    return np.where(gaps < 1e-14, 0, gaps)


def achieved(points, metric, k_prime):
    """The largest C for which each point has at most k' points, itself included, within C."""
    if len(points) <= k_prime:
        return np.inf
    return min(np.sort(distances(points, point, metric))[k_prime] for point in points)


def walk(vectors, query, k, metric="l2", *, ids=None, caps=(), eligible=None, spread=None):
    """Rows by distance, kept if each (colours, limit) and (points, metric, C, k') allows."""
    ids = np.arange(len(vectors)) if ids is None else ids
    kept, counts = [], [Counter() for _ in caps]
    for row in np.lexsort((ids, distances(vectors, query, metric).astype(np.float32))):
        if eligible is not None and not eligible[row]:
            continue
        colors = [column[row] for column, _ in caps]
        pairs = zip(colors, counts, caps, strict=True)
        if any(color not in (None, "") and seen[color] >= cap[1] for color, seen, cap in pairs):
            continue
        if spread is not None and not _has_room(kept, row, *spread):
            continue
        kept.append(row)
        for color, seen in zip(colors, counts, strict=True):
            seen[color] += 1
        if len(kept) == k:
            break
    return np.array(kept, int)


def _has_room(kept, row, points, metric, separation, k_prime):
    group = np.array([*kept, row])
    near = group[distances(points[group], points[row], metric) < separation]
    return all(
        (distances(points[group], points[one], metric) < separation).sum() <= k_prime
        for one in near
    )


def embedded(count, dimension=32, seed=0, latent=8):
    """Clustered vectors of low intrinsic dimension, as embeddings are; then 300 queries."""
    rng = np.random.default_rng(seed)
    total = count + 300
    points = rng.normal(size=(40, latent))[rng.integers(40, size=total)]
    points += 0.7 * rng.normal(size=(total, latent))
    vectors = points @ rng.normal(size=(latent, dimension))
    vectors = (vectors + 0.2 * rng.normal(size=(total, dimension))).astype(np.float32)
    return vectors[:count], vectors[count:]


def colorings(vectors, seed=0):
    """Three sellers with nine tenths; brands that own regions; an even tenth per group."""
    rng, count = np.random.default_rng(seed), len(vectors)
    planes = (vectors - vectors.mean(axis=0)) @ rng.normal(size=(vectors.shape[1], 8)) > 0
    region = planes @ (1 << np.arange(8))
    return {
        "seller": np.where(
            rng.random(count) < 0.9, rng.integers(3, size=count), rng.integers(3, 400, count)
        ),
        "brand": np.where(rng.random(count) < 0.9, region, rng.integers(256, size=count)),
        "group": rng.integers(1000, size=count),
    }
