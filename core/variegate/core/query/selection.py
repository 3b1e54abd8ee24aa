"""The rows that pass a request's filters, in one pass and by the tests that searches use."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import LANES, lowest_bit
from variegate.core.query.layout import open_plan, open_scratch
from variegate.core.rules.census import name_colors
from variegate.core.rules.eligibility import eligible_lanes

if TYPE_CHECKING:
    from variegate.core.query.prepared import Prepared


@kernel
def _mark_passing(
    plan: int, scratch: int, rows: NDArray[np.int32], passes: NDArray[np.bool_]
) -> None:
    """With no `rows`, `passes` has a place for every row."""
    rules, pool = open_plan(plan).rules, open_scratch(scratch).pool
    pool.excluded_count = 0
    name_colors(rules, pool, 1)
    for start in range(0, len(passes), LANES):
        count = min(len(passes) - start, LANES)
        for lane in range(LANES):
            place = start + min(lane, count - 1)
            pool.lane_rows[lane] = rows[place] if len(rows) else place
        mask = eligible_lanes(rules, pool, (1 << count) - 1)
        while mask:
            passes[start + lowest_bit(mask)] = True
            mask &= mask - 1
    name_colors(rules, pool, 0)


def passing(prepared: "Prepared", rows: NDArray[np.int32] | None = None) -> NDArray[np.bool_]:
    """Whether each of these rows, or else each of all, is alive and passes."""
    passes = np.zeros(prepared.snapshot.items.row_count if rows is None else len(rows), bool)
    listed = np.array(() if rows is None else rows, np.int32)
    loan = prepared.runner.borrow(prepared.plan.room)
    _mark_passing(prepared.plan.address, loan.scratch.address, listed, passes)
    prepared.runner.give_back(loan)
    return passes
