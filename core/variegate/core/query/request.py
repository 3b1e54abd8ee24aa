"""A search's arguments, checked once and put in one hashable form."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from variegate.common.columns import encode_colors
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_FILTER_VALUES, MAX_K, MAX_WEIGHT
from variegate.common.values import bound_of, labels_of
from variegate.core.items.checks import mapping, real_number, refuse_too_many, whole_number
from variegate.core.items.schema import COLOR, NUMBER, TAG, Schema

DEFAULT_RECALL = 0.95
_DEFAULT_MISS = 1 - DEFAULT_RECALL

Filter = Mapping[str, Any]

_PAIRS = (tuple, list, np.ndarray)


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
    """On colour fields."""
    miss: float = _DEFAULT_MISS
    """The share of the reference answer that may be missed; 0 for the exact answer."""
    list_size: int | None = None
    details: bool = False
    tag_tests: tuple[Test, ...] = ()
    ranges: tuple[tuple[int, float, float], ...] = ()
    """Number fields, each with its least and greatest value."""
    boosts: tuple[tuple[int, float], ...] = ()
    """Number fields and their weights."""
    returning: tuple[str, ...] = ()

    @property
    def is_filtered(self) -> bool:
        return bool(self.tests or self.tag_tests or self.ranges)

    @property
    def reported_field(self) -> int:
        return self.caps[0][0] if self.caps else 0

    @property
    def is_spread(self) -> bool:
        return self.separation is not None or self.radius is not None


def _labels(argument: str, name: str, values: Any) -> frozenset[str]:
    if (hasattr(values, "dtype") and np.ndim(values) == 1) or hasattr(values, "to_pylist"):
        values = encode_colors(values, f"{argument}[{quoted(name)}]").texts()
    elif type(values) is not list:
        is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
        values = [values] if is_one else list(values)
    if len(values) > MAX_FILTER_VALUES:
        refuse_too_many(f"{argument}[{quoted(name)}]", len(values), "values", MAX_FILTER_VALUES)
    try:
        return frozenset(labels_of(values))
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{argument}[{quoted(name)}]: {error}") from None


def _tests(
    schema: Schema, where: Filter | None, where_not: Filter | None
) -> tuple[tuple[Test, ...], tuple[Test, ...]]:
    """Those on colours, and those on tags."""
    tests: dict[str, list[Test]] = {COLOR: [], TAG: []}
    for argument, given in (("where", where), ("where_not", where_not)):
        if given is None:
            continue
        for name, values in mapping(argument, given, "lists of values").items():
            kind = schema.kinds.get(name, "")
            if kind not in tests:
                raise schema.refusal(argument, name, COLOR, TAG)
            labels = _labels(argument, name, values)
            tests[kind].append(Test(schema.places[kind][name], labels, argument == "where"))
    return tuple(tests[COLOR]), tuple(tests[TAG])


def _bound(name: str, end: str, value: Any, if_open: float) -> float:
    try:
        bound = bound_of(value, end)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"between[{quoted(name)}]: {error}") from None
    return if_open if bound is None else bound


def _ranges(schema: Schema, between: Any) -> tuple[tuple[int, float, float], ...]:
    ranges = []
    for name, pair in mapping("between", between, "(low, high) pairs").items():
        field = schema.place("between", name, NUMBER)
        try:
            low, high = pair if isinstance(pair, _PAIRS) else ()
        except (TypeError, ValueError):
            raise InvalidArgumentError(
                f"between[{quoted(name)}] must be a pair (low, high), not {quoted(pair)}"
            ) from None
        if type(low) is not float or low != low:
            low = _bound(name, "low", low, -math.inf)
        if type(high) is not float or high != high:
            high = _bound(name, "high", high, math.inf)
        if low > high:
            raise InvalidArgumentError(
                f"between[{quoted(name)}]: the low bound {low!r} is above the high bound {high!r}"
            )
        ranges.append((field, low, high))
    return tuple(ranges)


def _boosts(schema: Schema, boost: Any) -> tuple[tuple[int, float], ...]:
    boosts = []
    for name, weight in mapping("boost", boost, "weights").items():
        field = schema.place("boost", name, NUMBER)
        if type(weight) is not float or not abs(weight) <= MAX_WEIGHT:
            weight = real_number(f"boost[{quoted(name)}]", weight)
            if abs(weight) > MAX_WEIGHT:
                raise InvalidArgumentError(
                    f"boost[{quoted(name)}] must be within ±{MAX_WEIGHT:g}, not {weight:g}"
                )
        boosts.append((field, weight))
    # In one order, so that every server sums a score alike.
    return tuple(sorted(boosts))


def _returning(schema: Schema, given: Any) -> tuple[str, ...]:
    if type(given) is not list:
        if not isinstance(given, Iterable):
            raise InvalidArgumentError(f"returning must list field names, not be {quoted(given)}")
        given = [given] if isinstance(given, str | bytes) else list(given)
    for name in given:
        if not isinstance(name, str) or name not in schema.kinds:
            raise schema.refusal("returning", name)
    return tuple(dict.fromkeys(given))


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
    schema: Schema,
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
    between: Filter | None = None,
    boost: Mapping[str, float] | None = None,
    returning: Iterable[str] | None = None,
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
        limits[schema.place("color", color, COLOR)] = limit
    elif separation is not None:
        separation = real_number("separation", separation, 0.0)
    elif radius is not None:
        radius = real_number("radius", radius, -math.inf if metric == "ip" else 0.0)
    elif k_prime is not None:
        if not schema.places[COLOR]:
            raise InvalidArgumentError(
                f"k_prime={limit} needs a rule, and the index has no colour field: "
                "give separation or radius, or build with colours"
            )
        limits[0] = limit
    if caps is not None:
        for name, cap in mapping("caps", caps, "limits").items():
            field = schema.place("caps", name, COLOR)
            if type(cap) is not int or not 1 <= cap <= MAX_K:
                cap = whole_number(f"caps[{quoted(name)}]", cap)
            limits[field] = min(cap, limits.get(field, cap))
        if limits and radius is not None:
            raise InvalidArgumentError("caps cannot be combined with radius; use separation")
    if list_size is not None:
        list_size = whole_number("list_size", list_size)
    miss = _miss(k, recall, list_size)
    is_unfiltered = where is None and where_not is None
    tests, tag_tests = ((), ()) if is_unfiltered else _tests(schema, where, where_not)
    boosts = () if boost is None else _boosts(schema, boost)
    if boosts and radius is not None:
        raise InvalidArgumentError("boost cannot be combined with radius; use separation")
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
        tag_tests,
        () if between is None else _ranges(schema, between),
        boosts,
        () if returning is None else _returning(schema, returning),
    )
