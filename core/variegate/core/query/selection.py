"""The rows that pass a request's filters, in one pass and by the tests that searches use."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import kernel
from variegate.core.compiled.lanes import LANES
from variegate.core.query.search_structs import open_plan, open_scratch
from variegate.core.rules.census import name_colors
from variegate.core.rules.eligibility import keep_eligible
from variegate.core.rules.rule_structs import BLOCKS_AT_ONCE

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
    blocks, run = pool.blocks, 1 if len(rows) else LANES
    for start in range(0, len(passes), run * BLOCKS_AT_ONCE):
        count = 0
        for place in range(start, min(start + run * BLOCKS_AT_ONCE, len(passes)), run):
            first = int(rows[place]) if len(rows) else place
            blocks[count], count = (
                first << LANES | (1 << min(len(passes) - place, run)) - 1,
                count + 1,
            )
        keep_eligible(rules, pool, blocks, count)
        for place in range(start, min(start + run * count, len(passes)), run):
            block = blocks[(place - start) // run]
            for lane in range(min(len(passes) - place, run)):
                passes[place + lane] = block >> lane & 1
    name_colors(rules, pool, 0)


def passing(prepared: "Prepared", rows: NDArray[np.int32] | None = None) -> NDArray[np.bool_]:
    """Whether each of these rows, or else each of all, is alive and passes."""
    passes = np.zeros(prepared.snapshot.items.row_count if rows is None else len(rows), bool)
    listed = np.array(() if rows is None else rows, np.int32)
    loan = prepared.runner.borrow(prepared.plan.room)
    _mark_passing(prepared.plan.address, loan.scratch.address, listed, passes)
    prepared.runner.give_back(loan)
    return passes
