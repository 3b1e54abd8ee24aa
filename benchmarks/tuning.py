"""Finds the least effort that reaches a recall."""

import math
from collections.abc import Callable
from functools import cache

STEPS_PER_DOUBLING = 12
"""Efforts lie on one ladder, so that cases can share a probe. A step is 6%."""


def least_effort(reaches: Callable[[int], bool], guess: float, lowest: int, highest: int) -> int:
    """The least effort on the ladder that `reaches`, or `highest` if none does.

    It strides away from the guess and then bisects, so a good guess costs two probes.
    """
    reaches = cache(reaches)
    bottom, top = math.floor(_rung(lowest)), math.ceil(_rung(max(lowest, highest)))

    def effort(rung: int) -> int:
        return max(lowest, min(highest, round(2 ** (rung / STEPS_PER_DOUBLING))))

    fails, passes = bottom - 1, top + 1
    rung, stride = max(bottom, min(top, math.ceil(_rung(guess)))), 1
    while passes - fails > 1:
        if reaches(effort(rung)):
            passes = rung
        else:
            fails = rung
        if passes > top:
            rung = min(top, fails + stride)
        elif fails < bottom:
            rung = max(bottom, passes - stride)
        else:
            rung = (fails + passes) // 2
        stride *= 2
    return effort(min(passes, top))


def _rung(effort: float) -> float:
    return STEPS_PER_DOUBLING * math.log2(max(effort, 1))
