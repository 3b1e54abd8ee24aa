"""A server corrects itself: live recall sets how many misses the index is allowed.

Each class of search has a factor on the misses that its callers allow, which moves among a few
steps. Only sums are kept, in memory.
"""

import logging
import math
from bisect import bisect_right
from collections.abc import Set
from dataclasses import dataclass
from functools import lru_cache

from variegate.core.query.request import DEFAULT_RECALL
from variegate.server.codec.requests import Search
from variegate.server.telemetry.metrics import CORRECTION, RECALL_BANDS, Metrics

_logger = logging.getLogger(__name__)

FACTORS = (1.5, 1.0, 1 / 2, 1 / 4, 1 / 8)
_NEUTRAL = FACTORS.index(1.0)
_BAND_EDGES = (0.8, 0.925, 0.975, 0.9999)
"""A caller who asks for little must not hide the misses of one who asks for much."""
_FEWEST_SAMPLES, _WINDOW = 30, 400
_STANDARD_ERRORS = 2.0
_WELL_ABOVE = 0.35
"""Of the misses allowed. A step at most doubles them, so giving one back leaves room to spare."""
_EVIDENCE = 100.0
"""Misses that were allowed and mostly not made, before a step is given back."""
_HITS_THAT_COUNT = 10
"""One query's hits are missed together, so more of them are not more evidence."""
_MOST_PATIENCE = 256
_MOST_CALLERS = 64

Class = tuple[str, str, str]


def labels_of(given: Set[str]) -> tuple[str, str]:
    """From a search's arguments, its rule and whether it is filtered."""
    filters = (
        "where",
        "where_not",
        "between",
        "max_distance",
        "only_ids",
        "exclude_ids",
        "shown_ids",
    )
    filtered = "false" if given.isdisjoint(filters) else "true"
    for rule in ("separation", "caps", "color"):
        if rule in given:
            return rule, filtered
    return "plain" if given.isdisjoint(("k_prime", "at_most")) else "color", filtered


@lru_cache(maxsize=1024)
def _class_of(given: frozenset[str], recall: float) -> Class | None:
    """None for a search that makes no promise of recall, or sets its own effort."""
    band = bisect_right(_BAND_EDGES, recall) - 1
    if given.isdisjoint(("radius", "list_size", "exact")) and 0 <= band < len(RECALL_BANDS):
        return *labels_of(given), RECALL_BANDS[band]
    return None


@dataclass(slots=True)
class _Tally:
    """Of each sample's misses over those allowed."""

    count: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    def plus(self, other: "_Tally", weight: float = 1.0) -> "_Tally":
        return _Tally(
            self.count + weight * other.count,
            self.total + weight * other.total,
            self.squares + weight * other.squares,
        )

    def bounds(self) -> tuple[float, float]:
        """Between which the mean very likely lies."""
        if self.count < _FEWEST_SAMPLES:
            return 0.0, math.inf
        mean = self.total / self.count
        variance = max(self.squares / self.count - mean**2, 0.0)
        margin = _STANDARD_ERRORS * math.sqrt(variance / self.count)
        return mean - margin, mean + margin


class _Dial:
    """One class's step, and the samples since it last moved."""

    _all: _Tally
    _evidence: float

    def __init__(self) -> None:
        self.step = _NEUTRAL
        self._patience = 1
        self._has_just_eased = False
        self._forget()

    def observe(self, ratio: float, evidence: float, caller: str) -> None:
        if caller not in self._by_caller and len(self._by_caller) >= _MOST_CALLERS:
            caller = ""
        sample = _Tally(1.0, ratio, ratio**2)
        self._by_caller[caller] = self._by_caller.get(caller, _Tally()).plus(sample)
        self._all = self._all.plus(sample)
        self._evidence += evidence
        if self.step < len(FACTORS) - 1 and self._falls_short():
            if self._has_just_eased:  # That was a mistake, so the next try waits longer.
                self._patience = min(4 * self._patience, _MOST_PATIENCE)
            self._move(+1)
        elif self._evidence >= _EVIDENCE * self._patience and self._all.bounds()[1] < _WELL_ABOVE:
            if self._has_just_eased:
                self._patience = 1
            if self.step:
                self._move(-1)
        elif self._all.count >= _WINDOW:
            self._halve()

    def _falls_short(self) -> bool:
        if self._all.bounds()[0] <= 1:
            return False
        if self.step <= _NEUTRAL or len(self._by_caller) == 1:
            return True
        # One caller among several can have one step. More need the others to fall short too.
        worst = max(self._by_caller.values(), key=lambda tally: tally.total - tally.count)
        return self._all.plus(worst, -1.0).bounds()[0] > 1

    def _move(self, steps: int) -> None:
        self.step, self._has_just_eased = self.step + steps, steps < 0
        self._forget()

    def _forget(self) -> None:
        self._by_caller: dict[str, _Tally] = {}
        self._all, self._evidence = _Tally(), 0.0

    def _halve(self) -> None:
        """Old samples fade, and callers who have left with them."""
        tallies = self._by_caller.items()
        self._by_caller = {caller: one.plus(one, -0.5) for caller, one in tallies if one.count >= 1}
        self._all = self._all.plus(self._all, -0.5)


class Corrector:
    """One thread may call `observe`, and any `corrected`."""

    def __init__(self, metrics: Metrics, is_on: bool) -> None:
        self._metrics, self._is_on = metrics, is_on
        self._dials: dict[Class, _Dial] = {}
        self.factors: dict[Class, float] = {}
        """Those that are not 1. A change replaces the whole."""
        for labels in CORRECTION.cells:
            metrics.set(CORRECTION, 1.0, *labels)

    def corrected(self, given: frozenset[str], recall: float) -> float | None:
        """The recall to search at, for these arguments, if it is not the one asked for."""
        kind = _class_of(given, recall)
        factor = None if kind is None else self.factors.get(kind)
        return None if factor is None else 1 - (1 - recall) * factor

    def observe(self, search: Search, recall: float, caller: str) -> None:
        """Learn from the recall that a search had."""
        asked = search.asked or search
        promise = frozenset(asked.options), asked.options.get("recall", DEFAULT_RECALL)
        if not self._is_on or (kind := _class_of(*promise)) is None:
            return
        if self.corrected(*promise) != (search.asked and search.options["recall"]):
            return  # It was answered before the last step.
        dial = self._dials.get(kind) or self._dials.setdefault(kind, _Dial())
        allowed, before = 1 - promise[1], dial.step
        dial.observe((1 - recall) / allowed, allowed * min(asked.k, _HITS_THAT_COUNT), caller)
        if dial.step != before:
            steps = ((kind, dial.step) for kind, dial in self._dials.items())
            self.factors = {kind: FACTORS[step] for kind, step in steps if step != _NEUTRAL}
            correction = 1 / FACTORS[dial.step]
            self._metrics.set(CORRECTION, correction, *kind)
            fields = dict(zip(CORRECTION.label_names, kind, strict=True))
            _logger.info("effort corrected", extra={**fields, "correction": round(correction, 2)})
