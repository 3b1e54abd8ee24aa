"""A search's values as flat data, which the binder reads and the server's decoder also writes.

In order, as float64: a word for each of `SCALARS`, NaN if it is absent; the counts of the sections;
each cap's field and limit; each boost's field and weight; each range's field and ends; the field
and limit of each of `at_most`; each test's `Test` words; and each label's size, those of `at_most`
first. Then come the shown, the excluded and the only ids as int64, and the labels as UTF-8.
"""

import math
from array import array
from typing import TypeAlias

from variegate.common.arguments import SCALARS
from variegate.core.compiled.jit import inline
from variegate.core.compiled.structs import Doubles
from variegate.core.items.identity import Identity
from variegate.core.query.request import Request

Parameters: TypeAlias = "array[float]"

SLOTS = {name: slot for slot, name in enumerate(SCALARS)}
"""A kernel reads a scalar as `rules.scalars[slot]`."""
K, K_PRIME, SEPARATION, RADIUS, RECALL, LIST_SIZE, EXACT = map(
    SLOTS.__getitem__, ("k", "k_prime", "separation", "radius", "recall", "list_size", "exact")
)
CAP_PENALTY, MAX_DISTANCE = SLOTS["cap_penalty"], SLOTS["max_distance"]
DIVERSITY, CANDIDATES = SLOTS["diversity"], SLOTS["candidates"]
CAPS, BOOSTS, RANGES, QUOTAS, TESTS, LABELS, SHOWN, EXCLUDED, ONLY, KEPT, HEAD = range(
    len(SLOTS), len(SLOTS) + 11
)
"""Where each section's count is, then `Request.kept`, and where the first section starts. The count
of `only_ids` is one too high, as 0 stands for no list."""
TEST_WORDS = 4
"""Whether the field is of tags, its number, whether its labels are wanted, and their count."""

_ABSENT = [math.nan] * len(SLOTS)


def parameters_of(request: Request, identity: Identity) -> Parameters:
    shown, excluded = request.shown, request.excluded
    words, labels = _ABSENT.copy(), list[bytes]()
    words[K] = request.k
    for name, value in request.scalars.items():
        words[SLOTS[name]] = value
    caps, boosts, ranges, tests = request.caps, request.boosts, request.ranges, request.tests
    words += len(caps), len(boosts), len(ranges), len(request.at_most), len(tests), 0
    words += len(shown), len(excluded)
    words += 0 if request.only is None else len(request.only) + 1, request.kept
    for entry in (*caps, *boosts, *ranges):
        words += entry
    for field, label, limit in request.at_most:
        words += field, limit
        labels.append(label.encode())
    for is_tag, field, wanted, named in tests:
        words += is_tag, field, wanted, len(named)
        labels += map(str.encode, named)
    words[LABELS] = len(labels)
    words += map(len, labels)
    parameters = array("d", words)
    if len(shown) or len(excluded):
        parameters.frombytes(identity.integers(shown, "shown_ids").tobytes())
        parameters.frombytes(identity.integers(excluded, "exclude_ids").tobytes())
    if request.only is not None:
        parameters.frombytes(identity.integers(request.only, "only_ids").tobytes())
    if labels:
        text = b"".join(labels)
        parameters.frombytes(text + bytes(-len(text) % 8))
    return parameters


@inline
def is_given(scalars: Doubles, slot: int) -> bool:
    return not math.isnan(scalars[slot])


@inline
def is_exact(scalars: Doubles) -> bool:
    return bool(scalars[EXACT] == 1 or scalars[RECALL] == 1)
