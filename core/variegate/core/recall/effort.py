"""From the recall asked for to the effort that gives it, by what calibration measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

MISS_LEVELS = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
K_LEVELS = (1, 10, 100, 1000)
K_PRIME_LEVELS = (1, 10)
SEPARATION_K_LEVELS = (10, 100)

_KNOWN_EFFORTS = 4096
_SEPARATION_COST = 3.0
_LEAST_SLOPE = 0.04
"""Reach to add for each e-fold fewer misses than were measured."""
_STEEPEST_FALL = 0.12
"""Of reach, from one level of k or k' to the next. A steeper one means that a search at that
level scans most of the index anyway, which says nothing about the values in between."""


class Effort(NamedTuple):
    """As in `Plan`."""

    reach: float
    heavy_reach: float
    margin: float


Curve = list[list[float]]
"""For each part of an `Effort`, the values that meet `MISS_LEVELS`."""

EVERY_CELL = Effort(reach=1e30, heavy_reach=1e30, margin=6.0)
"""Exact but for an estimate six standard deviations out."""


def margin_for(miss: float) -> float:
    """A hit is lost to its code only if it also lies near the bound, so few of the misses are."""
    return -NormalDist().inv_cdf(min(max(1.5 * miss, 1e-9), 0.25))


def plain_key(k: int) -> str:
    return f"k={k}"


def color_key(field_number: int, k: int, k_prime: int) -> str:
    return plain_key(k) if k_prime >= k else f"k={k} field={field_number} k'={k_prime}"


def separation_key(level: int, k: int) -> str:
    return f"k={k} separation={level}"


def _between(value: float, levels: Sequence[float], efforts: list[Effort]) -> Effort:
    """Interpolate on a log scale, holding the ends."""
    place = float(np.interp(math.log(value), np.log(levels), range(len(levels))))
    ends = np.array([efforts[math.floor(place)], efforts[math.ceil(place)]])
    ends[:, :2] = np.maximum(ends[:, :2], ends[:, :2].max(axis=0) - _STEEPEST_FALL)
    return Effort(*(ends[0] + (ends[1] - ends[0]) * (place % 1)).tolist())


@dataclass(frozen=True)
class Calibration:
    curves: dict[str, Curve] = field(default_factory=dict)
    """One for each kind of search."""
    separations: list[float] = field(default_factory=list)
    """The values of C that were tried, ascending."""
    lanes_scanned: list[float] = field(default_factory=list)
    """By a plain search at the default recall, for each of `K_LEVELS`."""
    cap_costs: list[float] = field(default_factory=list)
    """For each field, how many times as many lanes a search scans at k' = 1 as with no rule."""
    graph_recalls: dict[str, float] = field(default_factory=dict)
    """Of the paper's search with its default list: by field number, and `""` with no rule."""
    neighbor_distances: list[tuple[int, float, float]] = field(default_factory=list)

    def _on_curve(self, key: str, miss: float) -> Effort:
        curve, levels = self.curves[key], -np.log(MISS_LEVELS)
        slope = max((curve[0][-1] - curve[0][1]) / float(levels[-1] - levels[1]), _LEAST_SLOPE)
        measured = min(max(miss, MISS_LEVELS[-1]), MISS_LEVELS[0])
        reach, heavy_reach, margin = (
            float(np.interp(-math.log(measured), levels, part)) for part in curve
        )
        further = slope * math.log(measured / miss)
        return Effort(
            reach + further, heavy_reach + further, margin + margin_for(miss) - margin_for(measured)
        )

    def _plain(self, k: int, miss: float) -> Effort:
        return _between(k, K_LEVELS, [self._on_curve(plain_key(at), miss) for at in K_LEVELS])

    def _color(self, number: int, k: int, k_prime: int, miss: float) -> Effort:
        by_k = []
        for level in K_LEVELS:
            limits = [*(limit for limit in K_PRIME_LEVELS if limit < level), level]
            efforts = [self._on_curve(color_key(number, level, at), miss) for at in limits]
            by_k.append(_between(k_prime, limits, efforts))
        return _between(k, K_LEVELS, by_k)

    def _separation(self, k: int, separation: float, miss: float) -> Effort:
        by_level = []
        for level in range(len(self.separations)):
            keys = [separation_key(level, at) for at in SEPARATION_K_LEVELS]
            efforts = [self._on_curve(key, miss) for key in keys]
            by_level.append(_between(k, SEPARATION_K_LEVELS, efforts))
        return _between(max(separation, 1e-300), self.separations, by_level)

    def effort(
        self, k: int, caps: Sequence[tuple[int, int]], separation: float | None, miss: float
    ) -> Effort:
        """The most that any of the search's rules needs."""
        key, known = (k, tuple(caps), separation, miss), self._known
        if (effort := known.get(key)) is None:
            if len(known) >= _KNOWN_EFFORTS:
                known.clear()
            effort = known[key] = self._interpolate(*key)
        return effort

    @cached_property
    def _known(self) -> dict[object, Effort]:
        """Interpolating costs more than a search, and each new filter or write needs a plan."""
        return {}

    def _interpolate(
        self, k: int, caps: Sequence[tuple[int, int]], separation: float | None, miss: float
    ) -> Effort:
        if len(caps) + (separation is not None) > 1:
            miss /= 2  # No calibration covers rules together, where one miss brings on another.
        efforts = [self._color(number, k, limit, miss) for number, limit in caps]
        if separation is not None and self.separations:
            efforts.append(self._separation(k, separation, miss))
        if len(caps) != 1:
            efforts.append(self._plain(k, miss))
        return Effort(*np.max(efforts, axis=0).tolist())

    def expected_lanes(
        self, depth: float, caps: Sequence[tuple[int, int]], separated: bool
    ) -> float:
        """About how many lanes a search scans, under its rules, for `depth` hits."""
        measured = np.interp(math.log(depth), np.log(K_LEVELS), np.log(self.lanes_scanned))
        costs = [max(self.cap_costs[number], 1.0) ** limit**-0.25 for number, limit in caps]
        cost = math.prod(costs) * (_SEPARATION_COST if separated else 1.0)
        return float(math.exp(measured) * math.sqrt(max(depth / K_LEVELS[-1], 1.0)) * cost)
