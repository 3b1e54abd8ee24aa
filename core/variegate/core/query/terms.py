"""A request's ranges, tag filters and boost, as the structs that kernels read."""

import numpy as np

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_WEIGHT
from variegate.core.compiled.layout import Boost, Conditions
from variegate.core.query.request import Request
from variegate.core.state.snapshot import Snapshot

_NO_INTS, _NO_LONGS, _NO_DOUBLES = np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0)
_NO_CONDITIONS = Conditions(0, _NO_LONGS, _NO_DOUBLES, 0, _NO_LONGS, _NO_INTS)
_NO_BOOST = Boost(0, _NO_LONGS, _NO_DOUBLES, 0.0)


def conditions_of(snapshot: Snapshot, request: Request) -> Conditions:
    if not (request.ranges or request.tag_tests):
        return _NO_CONDITIONS
    tests: list[int] = []
    rare_tags: list[int] = []
    for field, labels, wanted in request.tag_tests:
        mask, rare = snapshot.attributes.tags[field].test_for(labels)
        tests += field, wanted, mask, len(rare_tags), len(rare_tags) + len(rare)
        rare_tags += rare
    return Conditions(
        len(request.ranges),
        np.array([one[0] for one in request.ranges], np.int64),
        np.array([one[1:] for one in request.ranges], np.float64),
        len(request.tag_tests),
        np.array(tests, np.int64),
        np.array(rare_tags, np.int32),
    )


def boost_of(snapshot: Snapshot, request: Request) -> Boost:
    if not request.boosts:
        return _NO_BOOST
    typical = 0.0
    for number, weight in request.boosts:
        field = snapshot.attributes.numbers[number]
        if field.wild_count:
            raise InvalidArgumentError(
                f"boost: the field {quoted(field.name)} holds an infinity, or a number beyond "
                f"±{MAX_WEIGHT:g}, which gives no finite score"
            )
        typical += weight * field.typical
    fields, weights = zip(*request.boosts, strict=True)
    return Boost(len(fields), np.array(fields, np.int64), np.array(weights, np.float64), typical)
