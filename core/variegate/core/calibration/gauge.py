"""Whether a calibration still holds, for a small part of the cost of another."""

import math

import numpy as np

from variegate.core.calibration.trials import TRUTH, Sample, Trials, misses
from variegate.core.query.request import Request
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH, WORK, Effort

_QUERIES, _HITS = 200, 100
_EFFORTS = Effort(BY_GRAPH, 0.0, 0.0, 0.15, budget=1e6), Effort(BY_CELLS, 0.0, 0.0, 0.0)
_LOG_TOLERANCE, _MISS_TOLERANCE = 0.2, 0.04
"""About three standard errors of the difference between two samples of queries."""


def readings(trials: Trials) -> list[float]:
    """In tolerances: the index's size, and the work and misses of searches at a fixed effort."""
    snapshot = trials.snapshot
    sample = Sample.of_items(snapshot, np.random.default_rng(snapshot.options.seed))[:_QUERIES]
    taken = [math.log(snapshot.live_count) / _LOG_TOLERANCE]
    for caps in ((), *(((field, 1),) for field in range(len(snapshot.fields)))):
        request = Request(_HITS, caps)
        truth = trials.run(request, TRUTH, sample)
        for effort in _EFFORTS:
            found = trials.run(request, effort, sample)
            taken.append(float(np.log1p(found.reports[:, WORK]).mean()) / _LOG_TOLERANCE)
            taken.append(float(misses(found, truth, slice(None), _HITS).mean()) / _MISS_TOLERANCE)
    return taken


def still_holds(trials: Trials) -> bool:
    then, now = trials.snapshot.calibration.readings, readings(trials)
    return len(then) == len(now) and bool(np.abs(np.subtract(then, now)).max() < 1)
