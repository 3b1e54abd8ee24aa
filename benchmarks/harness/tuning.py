"""Finds the least effort that reaches a recall. Every contender's effort is set by it."""

import math
from collections.abc import Callable

import numpy as np

STEPS_PER_DOUBLING = 24
"""Efforts are whole numbers on one ladder, whose step is 3%."""
USUAL_SLOPE, FLATTEST, STEEPEST = 1.5, 0.4, 6.0
"""Misses fall as the effort to about this power."""
LONGEST_LEAP = 4.0
GUIDED_PROBES = 5


def least_effort(
    recall_at: Callable[[int], float], target: float, guess: float, lowest: int, highest: int
) -> int:
    """The least effort on the ladder that reaches the target, or `highest` if none does.

    A probe is dear, so each of the first few goes where the last two point. Later ones bisect.
    """
    highest = max(lowest, highest)
    rungs = 2 ** np.arange(0, math.log2(highest) + 1, 1 / STEPS_PER_DOUBLING)
    ladder = np.unique(np.clip(rungs.round(), lowest, highest)).astype(int).tolist()
    fails, passes, slope = -1, len(ladder), USUAL_SLOPE
    probes: list[tuple[float, float]] = []
    while passes - fails > 1:
        rung = min(max(int(np.searchsorted(ladder, guess)), fails + 1), passes - 1)
        effort = ladder[rung]
        recall = recall_at(effort)
        fails, passes = (fails, rung) if recall >= target else (rung, passes)
        excess = math.log((1 - recall + 1e-4) / (1 - target + 1e-4))
        if probes:
            slope = (probes[-1][1] - excess) / math.log(effort / probes[-1][0])
        probes.append((effort, excess))
        leap = math.exp(excess / min(max(slope, FLATTEST), STEEPEST))
        if len(probes) < GUIDED_PROBES:
            guess = effort * min(max(leap, 1 / LONGEST_LEAP), LONGEST_LEAP)
        elif fails < 0 or passes == len(ladder):
            guess = effort / 2 if fails < 0 else effort * 2
        else:
            guess = ladder[(fails + passes) // 2]
    return int(ladder[min(passes, len(ladder) - 1)])
