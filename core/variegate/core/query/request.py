"""A search's arguments, checked once and put in one hashable form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.labels import color_label
from variegate.core.items.checks import field_number, mapping, real_number, whole_number

DEFAULT_RECALL = 0.95
_DEFAULT_MISS = 1 - DEFAULT_RECALL

Filter = Mapping[str, Any]


class Test(NamedTuple):
    """One field of `where` or `where_not`."""

    field: int
    labels: frozenset[str]
    wanted: bool


class Request(NamedTuple):
    k: int
    caps: tuple[tuple[int, int], ...] = ()
    """Fields and their limits, the reported one first."""
    k_prime: int = 1
    separation: float | None = None
    radius: float | None = None
    tests: tuple[Test, ...] = ()
    miss: float = _DEFAULT_MISS
    """The share of the reference answer that may be missed; 0 for the exact answer."""
    list_size: int | None = None
    details: bool = False

    @property
    def reported_field(self) -> int:
        return self.caps[0][0] if self.caps else 0

    @property
    def is_spread(self) -> bool:
        return self.separation is not None or self.radius is not None


def _tests(argument: str, given: Filter, fields: Sequence[str]) -> tuple[Test, ...]:
    tests = []
    for name, values in mapping(argument, given, "lists of values").items():
        field = field_number(argument, name, fields)
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            values = [values]
        values = list(values)
        labels = values if set(map(type, values)) == {str} else map(color_label, values)
        tests.append(Test(field, frozenset(labels), argument == "where"))
    return tuple(tests)


def _miss(k: int, recall: float | None, list_size: int | None) -> float:
    if list_size is not None:
        if recall is not None:
            raise InvalidArgumentError("recall and list_size both set the effort; give only one")
        # As in a graph search, doubling the list leaves about a quarter of the misses.
        return _DEFAULT_MISS * (k / list_size) ** 2
    if recall is None:
        return _DEFAULT_MISS
    if not 0 < real_number("recall", recall) <= 1:
        raise InvalidArgumentError(f"recall must be above 0 and at most 1, not {quoted(recall)}")
    return 1 - float(recall)


def checked_request(
    fields: Sequence[str],
    metric: str,
    k: int,
    k_prime: int | None = None,
    color: str | None = None,
    separation: float | None = None,
    radius: float | None = None,
    caps: Mapping[str, int] | None = None,
    where: Filter | None = None,
    where_not: Filter | None = None,
    recall: float | None = None,
    list_size: int | None = None,
    exact: bool = False,
    details: bool = False,
) -> Request:
    k = whole_number("k", k)
    limit = 1 if k_prime is None else whole_number("k_prime", k_prime)
    rule_count = (color is not None) + (separation is not None) + (radius is not None)
    if rule_count > 1:
        raise InvalidArgumentError(
            "give only one of color, separation and radius; caps combines a colour with separation"
        )
    limits: dict[int, int] = {}
    if color is not None:
        limits[field_number("color", color, fields)] = limit
    elif separation is not None:
        separation = real_number("separation", separation, 0.0)
    elif radius is not None:
        radius = real_number("radius", radius, -math.inf if metric == "ip" else 0.0)
    elif k_prime is not None:
        if not fields:
            raise InvalidArgumentError(
                f"k_prime={limit} needs a rule, and the index has no colour field: "
                "give separation or radius, or build with colours"
            )
        limits[0] = limit
    if caps is not None:
        for name, cap in mapping("caps", caps, "limits").items():
            field, cap = (
                field_number("caps", name, fields),
                whole_number(f"caps[{quoted(name)}]", cap),
            )
            limits[field] = min(cap, limits.get(field, cap))
        if limits and radius is not None:
            raise InvalidArgumentError("caps cannot be combined with radius; use separation")
    if list_size is not None:
        list_size = whole_number("list_size", list_size)
    miss = _miss(k, recall, list_size)
    tests = () if where is None else _tests("where", where, fields)
    if where_not is not None:
        tests += _tests("where_not", where_not, fields)
    return Request(
        k,
        tuple(limits.items()),
        limit,
        separation,
        radius,
        tests,
        0.0 if exact else miss,
        list_size,
        bool(details),
    )
