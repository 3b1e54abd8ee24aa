"""Score answers against the truth, for calibration."""

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import kernel


@kernel
def shares_missed(
    found: NDArray[np.float64],
    found_counts: NDArray[np.int64],
    truth: NDArray[np.float64],
    truth_counts: NDArray[np.int64],
    out: NDArray[np.float64],
) -> None:
    """Per query, the share of true scores not found. Matching scores lets ties count."""
    for query in range(len(out)):
        place = matched = 0
        for wanted in truth[query, : truth_counts[query]]:
            while place < found_counts[query] and found[query, place] < wanted:
                place += 1
            if place < found_counts[query] and found[query, place] == wanted:
                place, matched = place + 1, matched + 1
        out[query] = 1.0 - matched / truth_counts[query] if truth_counts[query] else 0.0
