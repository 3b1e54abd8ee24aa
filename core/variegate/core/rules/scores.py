"""What the walk ranks by: an item's distance, less its boost."""

import numpy as np

from variegate.core.compiled.jit import inline
from variegate.core.compiled.structs import as_doubles
from variegate.core.rules.layout import Rules

_LARGEST_KEY = 1e37


@inline
def boost_of(rules: Rules, row: int) -> float:
    """Σ weight × number, with no value as 0."""
    boost, total = rules.boost, 0.0
    for term in range(boost.count):
        value = as_doubles(rules.items.numbers[boost.fields[term]])[row]
        total += boost.weights[term] * (value if value == value else 0.0)
    return total


@inline
def score_of(rules: Rules, row: int, distance: np.float32) -> float:
    """From the distance as it is reported, so that a weight of 0 changes no tie."""
    score: float = np.float64(distance)
    return score - boost_of(rules, row) if rules.boost.count else score


@inline
def key_of(rules: Rules, score: float) -> np.float32:
    """A score in the pool's float32. It may make two scores tie, but never reverses them."""
    return np.float32(min(max(score + rules.boost.typical, -_LARGEST_KEY), _LARGEST_KEY))
