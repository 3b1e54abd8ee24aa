"""From the recall asked for to the effort that gives it, by what calibration measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from variegate.core.compiled.layout import CAUTION_PER_DEPTH

MISS_LEVELS = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003)
K_LEVELS = (1, 10, 100, 1000)
K_PRIME_LEVELS = (1, 10)
SEPARATION_K_LEVELS = (10, 100)

_CAUTION, _CAUTION_PER_DIGIT = 3.2, 0.7
"""For one hit at recall 0.95, and for each e-fold fewer misses."""
_LEAST_RELIEF = 0.02
_SEPARATION_COST = 3.0
_LEAST_SLOPE = 0.04
"""Reach to add for each e-fold fewer misses than were measured."""
_STEEPEST_FALL = 0.12
"""Of reach, from one level of k or k' to the next. A steeper one means that a search at that
level scans most of the index anyway, which says nothing about the values in between."""


class Reaches(NamedTuple):
    """As in `Effort`, for all colours and for the heavy ones."""

    reach: float
    heavy_reach: float
    margin: float


Curve = list[list[float]]
"""For each part of an `Reaches`, the values that meet `MISS_LEVELS`."""


def caution_for(k: int, miss: float) -> float:
    """For a search that judges by its own luck alone. It suits the hardest data that was tried."""
    return _CAUTION - CAUTION_PER_DEPTH * math.log(k) + _CAUTION_PER_DIGIT * math.log(0.05 / miss)


def margin_for(miss: float) -> float:
    """A hit is lost to its code only if it also lies near the bound, so few of the misses are."""
    return -NormalDist().inv_cdf(min(max(1.5 * miss, 1e-9), 0.25))


def plain_key(k: int) -> str:
    return f"k={k}"


def color_key(field_number: int, k: int, k_prime: int) -> str:
    return plain_key(k) if k_prime >= k else f"k={k} field={field_number} k'={k_prime}"


def separation_key(level: int, k: int) -> str:
    return f"k={k} separation={level}"


def _between(value: float, levels: Sequence[float], reaches: list[Reaches]) -> Reaches:
    """Interpolate on a log scale, holding the ends."""
    place = float(np.interp(math.log(value), np.log(levels), range(len(levels))))
    ends = np.array([reaches[math.floor(place)], reaches[math.ceil(place)]])
    ends[:, :2] = np.maximum(ends[:, :2], ends[:, :2].max(axis=0) - _STEEPEST_FALL)
    return Reaches(*(ends[0] + (ends[1] - ends[0]) * (place % 1)).tolist())


@dataclass(frozen=True)
class Calibration:
    curves: dict[str, Curve] = field(default_factory=dict)
    """One for each kind of search."""
    separations: list[float] = field(default_factory=list)
    """The values of C that were tried, ascending."""
    blocks_read: list[float] = field(default_factory=list)
    """By a plain search at the default recall, for each of `K_LEVELS`."""
    cap_costs: list[float] = field(default_factory=list)
    """For each field, how many times as many blocks a search reads at k' = 1 as with no rule."""
    graph_recalls: dict[str, float] = field(default_factory=dict)
    """Of the paper's search with its default list: by field number, and `""` with no rule."""
    neighbor_distances: list[tuple[int, float, float]] = field(default_factory=list)

    def of_fields(self, numbers: Sequence[int | None]) -> "Calibration":
        """For these of its colour fields. None is a new one, taken for a plain search for now."""
        curves = {key: curve for key, curve in self.curves.items() if "field=" not in key}
        recalls: dict[str, float] = {
            key: recall for key, recall in self.graph_recalls.items() if not key
        }
        for new, old in enumerate(numbers):
            for k, limit in product(K_LEVELS, K_PRIME_LEVELS) if self.curves else ():
                known = plain_key(k) if old is None else color_key(old, k, limit)
                curves[color_key(new, k, limit)] = self.curves[known]
            if str(old) in self.graph_recalls:
                recalls[str(new)] = self.graph_recalls[str(old)]
        costs = [1.0 if old is None else self.cap_costs[old] for old in numbers if self.curves]
        return replace(self, curves=curves, cap_costs=costs, graph_recalls=recalls)

    def _on_curve(self, key: str, miss: float) -> Reaches:
        curve, levels = self.curves[key], -np.log(MISS_LEVELS)
        slope = max((curve[0][-1] - curve[0][1]) / float(levels[-1] - levels[1]), _LEAST_SLOPE)
        measured = min(max(miss, MISS_LEVELS[-1]), MISS_LEVELS[0])
        reach, heavy_reach, margin = (
            float(np.interp(-math.log(measured), levels, part)) for part in curve
        )
        further = slope * math.log(measured / miss)
        return Reaches(
            reach + further, heavy_reach + further, margin + margin_for(miss) - margin_for(measured)
        )

    def _plain(self, k: int, miss: float) -> Reaches:
        return _between(k, K_LEVELS, [self._on_curve(plain_key(at), miss) for at in K_LEVELS])

    def _color(self, number: int, k: int, k_prime: int, miss: float) -> Reaches:
        by_k = []
        for level in K_LEVELS:
            limits = [*(limit for limit in K_PRIME_LEVELS if limit < level), level]
            reaches = [self._on_curve(color_key(number, level, at), miss) for at in limits]
            by_k.append(_between(k_prime, limits, reaches))
        return _between(k, K_LEVELS, by_k)

    def _separation(self, k: int, separation: float, miss: float) -> Reaches:
        by_level = []
        for level in range(len(self.separations)):
            keys = [separation_key(level, at) for at in SEPARATION_K_LEVELS]
            reaches = [self._on_curve(key, miss) for key in keys]
            by_level.append(_between(k, SEPARATION_K_LEVELS, reaches))
        return _between(max(separation, 1e-300), self.separations, by_level)

    @cached_property
    def paces(self) -> dict[object, Any]:
        """For whoever plans searches to remember what it has worked out from these curves."""
        return {}

    def relief(self, k: int, miss: float) -> float:
        """How much less reach serves e times as many hits."""
        k = min(k, K_LEVELS[-2])
        fall = self._plain(k, miss).reach - self._plain(10 * k, miss).reach
        return max(fall / math.log(10), _LEAST_RELIEF)

    def reaches(
        self, k: int, caps: Sequence[tuple[int, int]], separation: float | None, miss: float
    ) -> Reaches:
        """The most that any of the search's rules needs."""
        reaches = [self._color(number, k, limit, miss) for number, limit in caps]
        if separation is not None and self.separations:
            beyond = self._plain(k, miss).reach - self._plain(SEPARATION_K_LEVELS[0], miss).reach
            reaches.append(
                Reaches(*np.add(self._separation(k, separation, miss), max(beyond, 0.0)))
            )
        elif len(caps) != 1:
            reaches.append(self._plain(k, miss))
        return Reaches(*np.max(reaches, axis=0).tolist())

    def expected_blocks(
        self, depth: float, caps: Sequence[tuple[int, int]], separated: bool
    ) -> float:
        """About how many blocks a search reads, under its rules, for `depth` hits."""
        measured = np.interp(math.log(depth), np.log(K_LEVELS), np.log(self.blocks_read))
        costs = [max(self.cap_costs[number], 1.0) ** limit**-0.25 for number, limit in caps]
        cost = math.prod(costs) * (_SEPARATION_COST if separated else 1.0)
        return float(math.exp(measured) * math.sqrt(max(depth / K_LEVELS[-1], 1.0)) * cost)
