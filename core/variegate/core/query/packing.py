"""A checked request as the words that kernels read. Each request differs, so this must be quick."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_WEIGHT
from variegate.core.compiled.layout import NO_BOOST, Boost
from variegate.core.compiled.structs import words_of
from variegate.core.query.layout import Plan, Room
from variegate.core.query.request import Request
from variegate.core.rules.layout import Rules
from variegate.core.state.snapshot import Snapshot

PlanWords, pack_plan = words_of(Plan)
RulesWords, pack_rules = words_of(Rules)
BoostWords, pack_boost = words_of(Boost)

Kept = list[Any]
"""Whatever owns the memory that packed addresses point to."""


@dataclass(slots=True, eq=False)
class PackedPlan:
    """It points into a snapshot, which whoever runs it must hold."""

    words: Any
    address: int
    kept: Kept
    room: Room
    is_boosted: bool = False
    pools_every_row: bool = False

    @classmethod
    def of(cls, words: Any, kept: Kept, room: Room, *facts: bool) -> "PackedPlan":
        return cls(words, pack_plan(words, kept), kept, room, *facts)

    def but(self, *owners: Any, **changes: Any) -> "PackedPlan":
        """With some fields of `Plan` changed, and the `owners` of any new addresses."""
        words, kept = self.words._replace(**changes), [self.kept, owners]
        return replace(self, words=words, address=pack_plan(words, kept), kept=kept)

    def over_rows(self, rows: NDArray[Any], **changes: Any) -> "PackedPlan":
        """The same search, exactly, but among these distinct rows only."""
        rows = np.ascontiguousarray(rows, np.int32)
        return self.but(
            rows, must_scan=1, listed_rows=rows.ctypes.data, listed_count=len(rows), **changes
        )


def keep(values: Sequence[Any] | bytes, kept: Kept, kind: str = "q") -> int:
    """The address of these numbers, or 0 if there are none."""
    if not values:
        return 0
    words = array(kind, values)
    kept.append(words)
    return words.buffer_info()[0]


def cap_words(caps: Sequence[tuple[int, int]], censuses: Sequence[Any]) -> list[int]:
    words: list[int] = []
    start = 0
    for number, limit in caps:
        words += number, limit, start, censuses[number].address
        start += censuses[number].color_count
    return words


def _boost(snapshot: Snapshot, request: Request, kept: Kept) -> int:
    typical, fields, weights = 0.0, [], []
    for number, weight in request.boosts:
        field = snapshot.attributes.numbers[number]
        if field.wild_count:
            raise InvalidArgumentError(
                f"boost: the field {quoted(field.name)} holds an infinity, or a number beyond "
                f"±{MAX_WEIGHT:g}, which gives no finite score"
            )
        typical += weight * field.typical
        fields.append(number)
        weights.append(weight)
    return pack_boost((len(fields), keep(fields, kept), keep(weights, kept, "d"), typical), kept)


def _filter_words(snapshot: Snapshot, request: Request, kept: Kept) -> dict[str, int]:
    codes: list[int] = []
    color_tests: list[int] = []
    tag_tests: list[int] = []
    range_fields: list[int] = []
    range_bounds: list[float] = []
    start = 0
    for number, labels, wanted in request.tests:
        field, first = snapshot.fields[number], len(codes)
        codes += field.codes_of(labels)
        color_tests += number, wanted, start, first, len(codes), field.census.address
        start += len(field.labels)
    for number, labels, wanted in request.tag_tests:
        mask, rare = snapshot.attributes.tags[number].test_for(labels)
        tag_tests += number, wanted, mask, len(codes), len(codes) + len(rare)
        codes += rare
    for number, low, high in request.ranges:
        range_fields.append(number)
        range_bounds += low, high
    return {
        "codes": keep(codes, kept),
        "color_tests": keep(color_tests, kept),
        "color_test_count": len(request.tests),
        "tag_tests": keep(tag_tests, kept),
        "tag_test_count": len(request.tag_tests),
        "range_fields": keep(range_fields, kept),
        "range_bounds": keep(range_bounds, kept, "d"),
        "range_count": len(range_fields),
    }


def rule_words(
    request: Request, k: int, shown: NDArray[np.int32], censuses: Sequence[Any], kept: Kept
) -> dict[str, Any]:
    """The fields of `Rules` that need no index. `k` counts the `shown` too."""
    caps = [cap for cap in request.caps if cap[1] < k]
    words: dict[str, Any] = {
        "k": request.k,
        "reported_field": request.reported_field,
        "caps": keep(cap_words(caps, censuses), kept),
        "cap_count": len(caps),
        "radius": math.inf if request.radius is None else request.radius,
        "budget": -1,
        "boost": NO_BOOST.address,
    }
    if request.separation is not None and request.k_prime < k:
        words["separation"], words["crowd_limit"] = request.separation, request.k_prime
    if len(shown):
        words["shown"], words["shown_count"] = keep(shown.tobytes(), kept, "i"), len(shown)
    return words


def selection_words(
    snapshot: Snapshot, request: Request, excluded: NDArray[Any], kept: Kept
) -> dict[str, Any]:
    """The rest of `Rules`. `excluded` are sorted rows."""
    words = _filter_words(snapshot, request, kept) if request.is_filtered else {}
    words["items"], words["live_count"] = snapshot.items.address, snapshot.live_count
    if request.boosts:
        words["boost"] = _boost(snapshot, request, kept)
    if len(excluded):
        words["excluded"] = keep(excluded.astype(np.int64).tobytes(), kept)
        words["excluded_count"] = len(excluded)
    return words
