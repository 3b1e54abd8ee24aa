"""From the recall asked for to the reach and margin that give it, by what calibration measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

MISS_LEVELS = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
K_LEVELS = (1, 10, 100, 1000)
K_PRIME_LEVELS = (1, 10)
SEPARATION_K_LEVELS = (10, 100)

_LEAST_SLOPE = 0.04
"""Reach to add for each e-fold fewer misses than were measured."""


class Effort(NamedTuple):
    reach: float
    margin: float


EVERY_CELL = Effort(reach=1e30, margin=6.0)
"""Exact but for an estimate six standard deviations out."""


def margin_for(miss: float) -> float:
    """A hit is lost to its code only if it also lies near the bound, so this costs a small part of `miss`."""
    return -NormalDist().inv_cdf(min(max(1.5 * miss, 1e-9), 0.3))


def plain_key(k: int) -> str:
    return f"k={k}"


def color_key(field_number: int, k: int, k_prime: int) -> str:
    return plain_key(k) if k_prime >= k else f"k={k} field={field_number} k'={k_prime}"


def separation_key(level: int, k: int) -> str:
    return f"k={k} separation={level}"


def _between(value: float, levels: tuple[float, ...], reach_at: Callable[[int], float]) -> float:
    """Interpolate on a log scale, holding the ends."""
    reaches = [reach_at(place) for place in range(len(levels))]
    return float(np.interp(math.log(value), np.log(levels), reaches))


@dataclass(frozen=True)
class Calibration:
    reaches: dict[str, list[float]] = field(default_factory=dict)
    """For each kind of search, the reach that meets each of `MISS_LEVELS`."""
    separations: list[float] = field(default_factory=list)
    """The values of C that were tried, ascending."""
    lanes_scanned: list[float] = field(default_factory=list)
    """By a plain search at the default recall, for each of `K_LEVELS`."""
    graph_recalls: dict[str, float] = field(default_factory=dict)
    """Of the paper's search with its default list: by field number, and `""` with no rule."""
    neighbor_distances: list[tuple[int, float, float]] = field(default_factory=list)

    def _reach(self, key: str, miss: float) -> float:
        reaches, digits, levels = self.reaches[key], -math.log(miss), -np.log(MISS_LEVELS)
        slope = max((reaches[-1] - reaches[1]) / (levels[-1] - levels[1]), _LEAST_SLOPE)
        beyond = digits - min(max(digits, levels[0]), levels[-1])
        return float(np.interp(digits, levels, reaches) + slope * beyond)

    def _plain(self, k: int, miss: float) -> float:
        return _between(k, K_LEVELS, lambda at: self._reach(plain_key(K_LEVELS[at]), miss))

    def _color(self, field_number: int, k: int, k_prime: int, miss: float) -> float:
        def at_k(place: int) -> float:
            level = K_LEVELS[place]
            limits = (*(limit for limit in K_PRIME_LEVELS if limit < level), level)
            return _between(
                k_prime,
                limits,
                lambda at: self._reach(color_key(field_number, level, limits[at]), miss),
            )

        return _between(k, K_LEVELS, at_k)

    def _separation(self, k: int, separation: float, miss: float) -> float:
        def at_level(level: int) -> float:
            return _between(
                k,
                SEPARATION_K_LEVELS,
                lambda at: self._reach(separation_key(level, SEPARATION_K_LEVELS[at]), miss),
            )

        return _between(max(separation, 1e-300), tuple(self.separations), at_level)

    def effort(
        self, k: int, caps: list[tuple[int, int]], separation: float | None, miss: float
    ) -> Effort:
        """The most that any of the search's rules needs."""
        if len(caps) + (separation is not None) > 1:
            miss /= 2  # No calibration covers rules together, where one miss brings on another.
        reaches = [self._color(field_number, k, limit, miss) for field_number, limit in caps]
        if separation is not None and self.separations:
            reaches.append(self._separation(k, separation, miss))
        if len(caps) != 1:
            reaches.append(self._plain(k, miss))
        return Effort(max(reaches), margin_for(miss if separation is None else miss / 4))

    def expected_lanes(self, depth: float) -> float:
        """About how many lanes a search scans to find the nearest `depth` items."""
        beyond = max(depth / K_LEVELS[-1], 1.0) ** 0.5
        return beyond * math.exp(
            _between(depth, K_LEVELS, lambda at: math.log(self.lanes_scanned[at]))
        )
