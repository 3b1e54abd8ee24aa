"""Run a plan's kernel in pooled scratch memory."""

from operator import le
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.meter import BAD_QUERY, DONE, NO_LEASH, HaltedError, Leash
from variegate.core.query.kernel import search_address, search_each
from variegate.core.query.plan import BoundPlan
from variegate.core.query.search_structs import REPORT_SIZE, Room, Scratch

_NONE_HIDDEN = np.empty((0, 0), np.int64)
_NO_SCORES = np.empty((0, 0))
_KEEP_BELOW = 1 << 20
"""Scratch that a deep walk over more rows than this has touched is freed, not pooled."""


class Answers(NamedTuple):
    """A row per query, valid up to its hit count."""

    ids: NDArray[np.int64]
    distances: NDArray[np.float32]
    rows_and_colors: NDArray[np.int32]
    reports: NDArray[np.float64]
    scores: NDArray[np.float64] = _NO_SCORES
    """Only under a boost or a penalty."""


class BadQueryError(Exception):
    """The kernel refused a query."""


class Loan(NamedTuple):
    scratch: Scratch
    room: Room


class Runner:
    """Serves any index of its dimensions. It holds as much scratch as searches have run at once."""

    def __init__(self, dimension: int, diversity_dimension: int) -> None:
        self._dimensions = dimension, diversity_dimension
        self._idle: list[Loan] = []

    @classmethod
    def of(cls, items: ItemStore) -> "Runner":
        return cls(items.vectors.dimension, items.diversity.dimension)

    def borrow(self, room: Room) -> Loan:
        """Scratch with that much room, to `give_back` after use."""
        try:
            loan = self._idle.pop()
        except IndexError:
            pass
        else:
            if all(map(le, room, loan.room)):
                return loan
            room = room._replace(crowd=max(room.crowd, loan.room.crowd))
        # With room to spare, so that it outlasts many writes.
        room = room._replace(
            rows=room.rows * 5 // 4 + 4096,
            cells=room.cells * 5 // 4 + 64,
            colors=room.colors * 5 // 4 + 256,
            crowd=max(room.crowd, 128),
        )
        return Loan(Scratch.of(*self._dimensions, room), room)

    def give_back(self, loan: Loan, plan: BoundPlan | None = None) -> None:
        if plan is None or plan.room.rows <= _KEEP_BELOW or not plan.pools_every_row():
            self._idle.append(loan)

    def run(
        self,
        plan: BoundPlan,
        queries: NDArray[np.float32],
        leash: Leash = NO_LEASH,
        hidden_rows: NDArray[np.int64] = _NONE_HIDDEN,
    ) -> Answers:
        """`queries` must be contiguous, writable and of the index's dimension."""
        shape = (len(queries), plan.most)
        answers = Answers(
            np.empty(shape, np.int64),
            np.empty(shape, np.float32),
            np.empty((2, *shape), np.int32),
            np.empty((len(queries), REPORT_SIZE)),
            np.empty(shape) if plan.has_scores else _NO_SCORES,
        )
        loan = self.borrow(plan.room)
        status = search_each(
            search_address(),
            plan.address,
            loan.scratch.address,
            leash.stop,
            leash.allowance,
            queries,
            hidden_rows,
            *answers,
        )
        self.give_back(loan, plan)
        if status != DONE:
            raise BadQueryError if status == BAD_QUERY else HaltedError(status)
        return answers
