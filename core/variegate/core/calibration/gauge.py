"""Whether a calibration still holds, for a small part of the cost of another."""

import math

import numpy as np

from variegate.core.calibration.trials import TRUTH, Sample, Trials, misses
from variegate.core.query.request import Request
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH, WORK, Effort

_QUERIES, _HITS = 500, 100
_EFFORTS = Effort(BY_GRAPH, 0.0, 0.0, 0.15, budget=1e6), Effort(BY_CELLS, 0.0, 0.0, 0.0)
_LOG_TOLERANCE = 0.2
_STANDARD_ERRORS = 1.5
"""Of the difference between two samples of queries, by which their misses may rise."""
_FALL = 2.0
"""A reading may fall so many times as far, since that costs only time."""


def _measured(trials: Trials) -> list[tuple[float, float]]:
    """Each reading, and how far it may rise."""
    snapshot = trials.snapshot
    sample = Sample.of_items(snapshot, np.random.default_rng(snapshot.options.seed))[:_QUERIES]
    taken = [(math.log(snapshot.live_count), _LOG_TOLERANCE)]
    for caps in ((), *(((field, 1),) for field in range(len(snapshot.fields)))):
        request = Request(_HITS, caps)
        truth = trials.run(request, TRUTH, sample)
        for effort in _EFFORTS:
            found = trials.run(request, effort, sample)
            missed = misses(found, truth, slice(None), _HITS)
            taken.append((np.log1p(found.reports[:, WORK]).mean(), _LOG_TOLERANCE))
            taken.append(
                (missed.mean(), _STANDARD_ERRORS * math.sqrt(2 * missed.var() / len(missed)))
            )
    return taken


def readings(trials: Trials) -> list[float]:
    """The index's size, and the work and misses of searches at a fixed effort."""
    return [float(reading) for reading, _ in _measured(trials)]


def still_holds(trials: Trials) -> bool:
    then, (now, tolerances) = trials.snapshot.calibration.readings, np.transpose(_measured(trials))
    if len(then) != len(now):
        return False
    return bool((np.maximum(now - then, (then - now) / _FALL) <= tolerances).all())
