"""What hits are ranked by: an item's distance, less its boost."""

import math

import numpy as np

from variegate.core.compiled.jit import inline, routine
from variegate.core.compiled.structs import as_doubles
from variegate.core.rules.rule_structs import Pool, Rules

LARGEST_KEY = 1e37
_SAMPLED = 5


@inline
def boost_of(rules: Rules, row: int) -> float:
    """Σ weight × number, with no value as 0. An item is eligible only if that is finite."""
    boost, total = rules.boost, 0.0
    for term in range(boost.count):
        value = as_doubles(rules.items.numbers[boost.fields[term]])[row]
        total += boost.weights[term] * (value if value == value else 0.0)
    return total


@routine
def usual_boost(rules: Rules) -> float:
    """A median of a few. Keys are measured from it, so that float32 serves even for timestamps."""
    usual, step = 0.0, rules.items.row_count // _SAMPLED
    for one in range(_SAMPLED if step else 0):
        boost, below = boost_of(rules, one * step), 0
        for other in range(_SAMPLED):
            below += boost_of(rules, other * step) < boost
        if below <= _SAMPLED // 2 and abs(boost) < math.inf and (boost > usual or not usual):
            usual = boost
    return usual


@inline
def score_of(rules: Rules, row: int, distance: np.float32) -> float:
    """From the distance as it is reported, so that a weight of 0 changes no tie."""
    score: float = np.float64(distance)
    return score - boost_of(rules, row) if rules.boost.count else score


@inline
def key_of(pool: Pool, score: float) -> np.float32:
    """A score in the pool's float32. It may make two scores tie, but never reverses them."""
    return np.float32(min(max(score + pool.key_shift, -LARGEST_KEY), LARGEST_KEY))
