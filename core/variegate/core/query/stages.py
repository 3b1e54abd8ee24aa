"""`at_least` and `group_size`: searches in turn, each with the earlier ones' hits as shown.

An index and a router follow the same stages, each with its own way to search.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from variegate.common.arguments import ABOVE_ZERO
from variegate.common.hits import Hits, Outcome
from variegate.core.query.arguments import Quota
from variegate.core.query.request import Request

_OF_THE_WHOLE = ("group_size", "list_size")
"""Scalars that would mean something else for a stage, which has its own k."""

Find = Callable[[Request], Hits]
"""Searches with the hits of all its earlier calls as shown, beside the request's own."""


def in_stages(request: Request, find: Find) -> tuple[NDArray[np.int64], Outcome]:
    """The answer, as places among the hits of all the calls to `find`, and why it ends."""
    scalars = {name: value for name, value in request.scalars.items() if name not in _OF_THE_WHOLE}
    if request.list_size is not None:
        scalars["recall"] = max(1 - request.miss, ABOVE_ZERO)
    stage = request._replace(scalars=scalars, at_least=())
    if request.at_least:
        return _reserved(stage, request.at_least, find)
    return _groups(stage, request.group_size, find)


def _among(request: Request, field: int, labels: list[str]) -> Request:
    """Narrowed to these colours. A field may have only one `where`."""
    others = []
    for test in request.tests:
        if test[:3] == (False, field, True):
            labels = list(set(test[3]).intersection(labels))
        else:
            others.append(test)
    return request._replace(tests=(*others, (False, field, True, labels)))


def _by_score(stages: list[Hits]) -> NDArray[np.int64]:
    ids = np.concatenate([hits.ids for hits in stages])
    return np.lexsort((ids, np.concatenate([hits.scores for hits in stages])))


def _reserved(
    request: Request, minimums: tuple[Quota, ...], find: Find
) -> tuple[NDArray[np.int64], Outcome]:
    stages = [
        find(_among(request._replace(k=count), field, [label])) for field, label, count in minimums
    ]
    if left := request.k - sum(map(len, stages)):
        stages.append(find(request._replace(k=left)))
    return _by_score(stages), stages[-1].outcome


def _groups(request: Request, size: int, find: Find) -> tuple[NDArray[np.int64], Outcome]:
    """The best item of each of k colours, then the next best of those colours."""
    field, stages = request.reported_field, [find(request)]
    if labels := list(filter(None, stages[0].colors)):
        followers = request._replace(k=len(labels) * (size - 1), caps=((field, size),))
        stages.append(find(_among(followers, field, labels)))
    order = _by_score(stages)
    colors = np.array([*stages[0].colors, *(stages[1].colors if labels else ())], object)[order]
    # A group is numbered by the place of its best item. One with no colour is a group of its own.
    places = range(len(order))
    firsts = np.fromiter(map(dict[str, int]().setdefault, colors, places), np.int64, len(order))
    groups = np.where(colors == "", np.arange(len(order)), firsts)
    return order[np.argsort(groups, kind="stable")], stages[0].outcome
