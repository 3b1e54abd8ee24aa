"""Fit the codes' axes to a sample of the items, and judge how well they still fit."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import COSINE, INNER_PRODUCT, L2
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import CACHE_LINE
from variegate.core.compiled.structs import as_bytes
from variegate.core.graph.estimates import CODE_VARIANCE, MIDDLE_LEVEL
from variegate.core.graph.graph_structs import (
    MAX_WIDTH,
    TAIL_BYTES,
    Codebook,
    Estimator,
    open_estimator,
)
from variegate.core.graph.quantizer import encode
from variegate.core.items.arrays import chunks

Codes = NDArray[np.uint8]
Points = NDArray[np.float32]
"""Vectors along the axes, in typical lengths."""

_SAMPLE_VALUES, _FEWEST_SAMPLED, _MOST_SAMPLED = 1 << 22, 2048, 16_384
_PAIRS = 256
_OUTLIER = 10.0
"""A vector this many typical lengths out would take an axis for itself."""


def sample_size(dimension: int) -> int:
    return min(max(_SAMPLE_VALUES // dimension, _FEWEST_SAMPLED), _MOST_SAMPLED)


def _principal_axes(sample: Points) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each axis's share of the variance, from the greatest down, and the axes as columns."""
    count, dimension = sample.shape
    is_tall = count >= dimension
    variances, axes = np.linalg.eigh(sample.T @ sample if is_tall else sample @ sample.T)
    variances, axes = np.maximum(variances[::-1], 1e-30), axes[:, ::-1][:, : 2 * MAX_WIDTH]
    shares = variances / variances.sum(dtype=np.float64)
    return shares, axes if is_tall else np.linalg.qr(sample.T @ axes)[0]


def _narrowest_width(shares: NDArray[Any]) -> int:
    """At which the axes that are left out add less to an estimate's error than rounding does."""
    for width in range(CACHE_LINE, MAX_WIDTH, CACHE_LINE):
        count = 2 * (width - TAIL_BYTES)
        if np.square(shares[count:]).sum() <= CODE_VARIANCE / count:
            return width
    return MAX_WIDTH


def _residual_law(points: Points, axes: NDArray[Any]) -> tuple[float, float, float]:
    """Those three numbers of `Codebook`, from points and their nearest along the axes."""

    def directions(vectors: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30))

    along = directions(points) @ axes
    usual = np.sqrt(max(1 - np.quantile(np.einsum("ij,ij->i", along, along), 0.2), 0))
    inside = directions(along)
    cosines = inside[:_PAIRS] @ inside.T
    cosines[cosines > 0.98] = -1  # Themselves, and copies.
    pairs = points[: len(cosines)], points[cosines.argmax(axis=1)]
    one, other = (directions(part - part @ axes @ axes.T) for part in pairs)
    alike, outside = np.maximum(cosines.max(axis=1), 0) ** 2, np.einsum("ij,ij->i", one, other)
    likeness = float(np.clip(alike @ outside / (alike @ alike + 1e-30), 0, 1))
    return float(np.mean((outside - likeness * alike) ** 2)) + 1e-6, likeness, float(usual)


def _distances(points: NDArray[Any], origin: Any) -> NDArray[Any]:
    return np.concatenate([np.linalg.norm(part - origin, axis=1) for _, part in chunks(points)])


def fit_codebook(sample: NDArray[Any], metric: int, rng: np.random.Generator) -> Codebook:
    points: NDArray[Any] = sample.astype(np.float64)
    dimension = sample.shape[1]
    if metric == COSINE:
        points /= _distances(points, 0.0)[:, None]
    lengths = _distances(points, np.median(points[:_FEWEST_SAMPLED], axis=0))
    typical = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
    points = points if (is_kept := lengths <= _OUTLIER * typical).all() else points[is_kept]
    center = points.mean(axis=0)
    points -= center
    scale = float(np.sqrt(np.einsum("ij,ij->", points, points) / len(points)) or typical)
    points /= scale
    points = points.astype(np.float32)
    shares, axes = _principal_axes(points)
    width = _narrowest_width(shares)
    count = 2 * (width - TAIL_BYTES)
    axes = axes[:, :count]
    mixed = np.linalg.qr(rng.standard_normal((count, axes.shape[1])))[0] @ axes.T
    step = float(np.abs(mixed).max() / 127)
    law = _residual_law(points, axes) if axes.shape[1] < dimension else (0.0, 0.0, 1.0)
    whole = np.rint(mixed / step).astype(np.int8).reshape(-1)
    return Codebook(center, scale, whole, step, dimension, width, *law, metric)


def between_items(codebook: Codebook) -> Codebook:
    """Inner product is no distance, so its items are clustered and linked by Euclid's."""
    return replace(codebook, metric=L2) if codebook.metric == INNER_PRODUCT else codebook


def _tails(codes: Codes) -> tuple[Points, Points, Points]:
    lengths, steps = np.ascontiguousarray(codes[:, -TAIL_BYTES:]).view(np.float32).T
    return lengths, steps, codes[:, -TAIL_BYTES // 2].astype(np.float32) / np.float32(255)


def typical_variance(codebook: Codebook, codes: Codes) -> float:
    """Of an estimate between these items, in the vectors' own units."""
    lengths, _, residuals = _tails(codes)
    rounding = CODE_VARIANCE / (2 * (codebook.width - TAIL_BYTES))
    variances = rounding + residuals.astype(np.float64) ** 4 * codebook.residual_variance
    return float(np.median(variances * (lengths.astype(np.float64) * codebook.scale) ** 4))


def decoded(codes: Codes) -> Points:
    lengths, steps, _ = _tails(codes)
    levels = codes[:, :-TAIL_BYTES]
    points = np.hstack([levels & 15, levels >> 4], dtype=np.float32)
    points -= MIDDLE_LEVEL
    points *= (lengths * steps)[:, None]
    return points


@kernel
def _encode_points(address: int, points: Points, lengths: Points, codes: Codes) -> None:
    estimator = open_estimator(address)
    estimator.width, estimator.residual = codes.shape[1], 0.0
    for number in range(len(points)):
        for axis in range(points.shape[1]):
            estimator.direction[axis] = points[number, axis] / max(lengths[number], 1e-30)
        estimator.length = lengths[number]
        encode(estimator, as_bytes(codes[number]))


def encoded(points: Points) -> Codes:
    estimator, points = Estimator.of(1), np.array(points, np.float32)
    codes = np.empty((len(points), points.shape[1] // 2 + TAIL_BYTES), np.uint8)
    _encode_points(estimator.address, points, np.linalg.norm(points, axis=1), codes)
    return codes
