"""Caps that give way: an item may pass a full cap, at `rules.penalty` for each.

A hard cap's penalty is infinite.
"""

import math

from variegate.core.compiled.jit import inline, routine
from variegate.core.rules.eligibility import field_codes
from variegate.core.rules.rule_structs import CAP_SIZE, Pool, Rules

_ROUNDING = 2.5e-7
"""Of a key, which is a float32. The pool errs by this much towards keeping an item."""


@inline
def is_soft(rules: Rules) -> bool:
    return rules.penalty < math.inf


@inline
def lifted(rules: Rules, key: float) -> float:
    """The key of an item beyond its cap."""
    return key + rules.penalty + _ROUNDING * abs(key)


@inline
def soft_bound(rules: Rules, edge: float) -> float:
    """The greatest key at which an item beyond its cap comes within `edge`."""
    if not is_soft(rules):
        return -math.inf
    return edge - rules.penalty + _ROUNDING * (abs(edge) + rules.penalty)


@routine
def with_penalty(rules: Rules, pool: Pool, row: int, score: float) -> float:
    """Given the hits so far."""
    full_count = 0
    for cap in range(0, CAP_SIZE * rules.cap_count, CAP_SIZE):
        color = field_codes(rules, rules.caps[cap])[row]
        if color and pool.color_counts[rules.caps[cap + 2] + color] >= rules.caps[cap + 1]:
            full_count += 1
    return score + rules.penalty * full_count
