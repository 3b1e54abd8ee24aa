"""A checked request, bound to one version of an index."""

from array import array
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.core.query.binder import PLAN_WORDS, bind, words_to_bind
from variegate.core.query.parameters import Parameters, parameters_of
from variegate.core.query.request import Request
from variegate.core.query.search_structs import Plan, Room
from variegate.core.rules.rule_structs import Rules
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.view import View

MAX_SPREAD_HITS = 4096
"""Under separation and radius, whose work grows with the square of k."""
MAX_SPREAD_SHOWN = 16_384
"""Under separation. Under radius it is `MAX_SPREAD_HITS`."""

_PLAN = {field.name: word for word, field in enumerate(fields(Plan))}
_RULES = {field.name: word for word, field in enumerate(fields(Rules), PLAN_WORDS)}
_ZERO = array("q", [0])


@dataclass(slots=True, eq=False)
class BoundPlan:
    """It points into a snapshot, which whoever runs it must hold."""

    memory: "array[int]"
    """What `bind` wrote."""
    words: "array[int]"
    """It starts with the `Plan`."""
    address: int
    most: int
    """The hits that an answer needs room for."""
    room: Room
    has_scores: bool
    owners: object
    """Of any other memory that it points to."""

    @classmethod
    def of(
        cls, view: View, parameters: Parameters, room: Room, has_scores: bool = False
    ) -> "BoundPlan":
        memory = _ZERO * words_to_bind(len(parameters))
        address = memory.buffer_info()[0]
        bind(view.address, parameters.buffer_info()[0], address)
        return cls(memory, memory, address, memory[_PLAN["most"]], room, has_scores, parameters)

    def shown(self) -> NDArray[np.int32]:
        """The distinct live rows of `shown_ids`."""
        start = self.memory[_RULES["shown"]] - self.memory.buffer_info()[0]
        return np.frombuffer(self.memory, np.int32, self.memory[_RULES["shown_count"]], start)

    def pools_every_row(self) -> bool:
        memory = self.memory
        is_unbounded = memory[_RULES["crowd_limit"]] or memory[_RULES["cap_count"]] > 1
        return bool(self.words[_PLAN["must_scan"]] and is_unbounded)

    def but(self, *owners: Any, **changes: int) -> "BoundPlan":
        """With some integer fields of `Plan` changed, and the `owners` of any new addresses."""
        words = self.words[:PLAN_WORDS]
        for name, value in changes.items():
            words[_PLAN[name]] = value
        address, most = words.buffer_info()[0], words[_PLAN["most"]]
        return replace(self, address=address, most=most, owners=(self.owners, owners), words=words)

    def over_rows(self, rows: NDArray[Any], **changes: int) -> "BoundPlan":
        """The same search, exactly, but among these distinct rows only."""
        rows = np.ascontiguousarray(rows, np.int32)
        return self.but(
            rows, must_scan=1, listed_rows=rows.ctypes.data, listed_count=len(rows), **changes
        )


def room_for(snapshot: Snapshot, separated: int) -> Room:
    """For searches in which at most so many hits and shown items are kept apart."""
    return Room(*snapshot.room, separated)


def make_plan(snapshot: Snapshot, request: Request) -> BoundPlan:
    parameters, depth = parameters_of(request, snapshot.identity), 0
    if request.is_spread and (request.radius is not None or request.k_prime < request.depth):
        refuse_too_many_spread_hits(request, snapshot.live_count)
        depth = min(request.depth, snapshot.live_count) if request.radius is None else 0
    plan = BoundPlan.of(snapshot.view, parameters, room_for(snapshot, depth), request.has_scores)
    if len(request.shown):
        refuse_too_many_spread_shown(request, len(plan.shown()))
    return plan


def refuse_too_many_spread_hits(request: Request, item_count: int) -> None:
    if min(request.k, item_count) > MAX_SPREAD_HITS:
        raise InvalidArgumentError(
            f"k must be at most {MAX_SPREAD_HITS} under separation or radius, not {request.k}"
        )


def refuse_too_many_spread_shown(request: Request, shown_count: int) -> None:
    limit = MAX_SPREAD_SHOWN if request.radius is None else MAX_SPREAD_HITS
    if request.is_spread and shown_count > limit:
        rule = "separation" if request.radius is None else "radius"
        raise InvalidArgumentError(
            f"shown_ids has {shown_count:,} items; under {rule} the limit is {limit:,}"
        )
