"""A search's arguments, checked against an index's schema."""

import math
from collections.abc import Iterable, Mapping, Sized
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from variegate.common.arguments import (
    ABOVE_ZERO,
    LARGEST,
    SCALARS,
    SearchOptions,
    check_interest_count,
    searched_count,
)
from variegate.common.columns import encode_colors
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import (
    MAX_CANDIDATES,
    MAX_EXCLUDED_IDS,
    MAX_FILTER_VALUES,
    MAX_K,
    MAX_ONLY_IDS,
    MAX_SHOWN_IDS,
    MAX_TEXT_LENGTH,
    MAX_WEIGHT,
)
from variegate.common.quotas import checked_quotas
from variegate.common.values import bound_of, labels_of
from variegate.core.items.checks import mapping, real_number, refuse_too_many, whole_number
from variegate.core.items.columns import Ids, id_column
from variegate.core.items.schema import COLOR, NUMBER, TAG, Schema
from variegate.core.rules import mmr

DEFAULT_RECALL = 0.95

_PAIRS = (tuple, list, np.ndarray)
_NAMES = SearchOptions.__optional_keys__ | {"other_queries", "per_query"}
_FEW = 1024
_NO_IDS = np.empty(0, np.int64)
_ONE_RULE = "give only one of color, separation and radius; caps combines a colour with separation"
_CONFLICTS = (
    ("separation", "color", _ONE_RULE),
    ("radius", "color", _ONE_RULE),
    ("radius", "separation", _ONE_RULE),
    ("radius", "caps", "caps cannot be combined with radius; use separation"),
    ("radius", "boost", "boost cannot be combined with radius; use separation"),
    ("radius", "diversity", "diversity cannot be combined with radius; give only one"),
    ("list_size", "recall", "recall and list_size both set the effort; give only one"),
    *(
        (scalar, other, f"{scalar} cannot be combined with {other}")
        for scalar, others in {
            "radius": "cap_penalty at_most at_least",
            "group_size": "k_prime caps separation radius cap_penalty at_most at_least",
            "diversity": "at_least group_size",
        }.items()
        for other in others.split()
    ),
)
"""Pairs of arguments that are refused together. The first is a scalar."""
_ANY_CONFLICTS = {"search_any": ("radius",), "per_query": ("cap_penalty", "at_least", "group_size")}
_SHAPING = frozenset({"max_distance", "cap_penalty", "at_most", "at_least", "group_size"})
_CONFLICTING = frozenset(scalar for scalar, _, _ in _CONFLICTS)

Test = tuple[bool, int, bool, list[str]]
"""One field of `where` or `where_not`: whether it is of tags, its number, whether its labels are
wanted, and those."""
Quota = tuple[int, str, int]
"""A colour field, one of its labels, and a count of hits."""


class Request(NamedTuple):
    k: int
    """The hits to find; under `diversity`, its candidates."""
    caps: tuple[tuple[int, int], ...] = ()
    """Fields and their limits, the reported one first."""
    scalars: Mapping[str, Any] = MappingProxyType({})
    """Those of `SCALARS` that were given, but for k and any flag that is off."""
    tests: tuple[Test, ...] = ()
    ranges: tuple[tuple[int, float, float], ...] = ()
    """Number fields, each with its least and greatest value. ~field lets no value pass too."""
    boosts: tuple[tuple[int, float], ...] = ()
    """Number fields and their weights."""
    returning: tuple[str, ...] = ()
    shown: Ids = _NO_IDS
    excluded: Ids = _NO_IDS
    only: Ids | None = None
    kept: int = 0
    """The hits that `diversity` keeps, or 0 with none."""
    at_most: tuple[Quota, ...] = ()
    """Their fields are among `caps`."""
    at_least: tuple[Quota, ...] = ()
    other_queries: Any = None
    """For `search_any`, its vectors after the first, of which there may be none."""
    per_query: int = 0

    @property
    def cap_penalty(self) -> float | None:
        return self.scalars.get("cap_penalty")

    @property
    def group_size(self) -> int:
        return int(self.scalars.get("group_size", 1))

    @property
    def has_scores(self) -> bool:
        """Other than the distances."""
        return bool(self.boosts) or "cap_penalty" in self.scalars

    @property
    def has_stages(self) -> bool:
        return bool(self.at_least) or self.group_size > 1

    def for_separation(self, count: int) -> "Request":
        """One that keeps so many items whatever they are, and reports the C that they achieve."""
        return Request(count, (), {"separation": 0.0, "k_prime": self.k_prime, "exact": True})

    @property
    def k_prime(self) -> int:
        return int(self.scalars.get("k_prime", 1))

    @property
    def separation(self) -> float | None:
        return self.scalars.get("separation")

    @property
    def radius(self) -> float | None:
        return self.scalars.get("radius")

    @property
    def list_size(self) -> int | None:
        return self.scalars.get("list_size")

    @property
    def details(self) -> bool:
        return "details" in self.scalars

    @property
    def miss(self) -> float:
        """The share of the reference answer that may be missed; 0 for the exact answer."""
        if "exact" in self.scalars:
            return 0.0
        miss = 1 - float(self.scalars.get("recall", DEFAULT_RECALL))
        miss *= mmr.MISS_SHARE if self.kept else 1.0
        # As in a graph search, doubling the list leaves about a quarter of the misses.
        k = self.kept or self.k
        return miss * (k / (self.list_size or k)) ** 2

    @property
    def depth(self) -> int:
        """The most hits of all the pages together."""
        return self.k + len(self.shown)

    @property
    def is_filtered(self) -> bool:
        return bool(self.tests or self.ranges) or self.only is not None

    @property
    def reported_field(self) -> int:
        return self.caps[0][0] if self.caps else 0

    @property
    def is_spread(self) -> bool:
        return "separation" in self.scalars or "radius" in self.scalars

    @property
    def compares_hits(self) -> bool:
        """Whether one new hit can evict two, so that a part's own answer may lack the whole's."""
        return self.is_spread or len(self.caps) + bool(self.per_query) > 1


def _scalar(name: str, value: Any) -> Any:
    kind, lowest, highest = SCALARS[name]
    is_of_kind = type(value) is kind
    if is_of_kind and lowest <= value <= highest:
        return value
    if kind is not float:
        return bool(value) if kind is bool else whole_number(name, value, int(lowest), int(highest))
    if highest == LARGEST and lowest != ABOVE_ZERO:
        return real_number(name, value, -math.inf if lowest == -LARGEST else lowest)
    if not lowest <= real_number(name, value) <= highest:
        least = "above 0" if lowest == ABOVE_ZERO else f"at least {lowest:g}"
        raise InvalidArgumentError(
            f"{name} must be {least} and at most {highest:g}, not {quoted(value)}"
        )
    return float(value)


def _are_plain(values: list[Any]) -> bool:
    """Whether they are labels as they stand. Most are, and this is the quickest way to tell."""
    try:
        text = "".join(values)
    except TypeError:
        return False
    return text.isascii() and len(text) <= MAX_TEXT_LENGTH


def _labels(argument: str, name: str, values: Any) -> list[str]:
    if type(values) is list:
        if len(values) < _FEW and _are_plain(values):
            return values
    elif (hasattr(values, "dtype") and np.ndim(values) == 1) or hasattr(values, "to_pylist"):
        values = encode_colors(values, f"{argument}[{quoted(name)}]").texts()
    else:
        is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
        values = [values] if is_one else list(values)
    if len(values) > MAX_FILTER_VALUES:
        refuse_too_many(f"{argument}[{quoted(name)}]", len(values), "values", MAX_FILTER_VALUES)
    try:
        return labels_of(values)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{argument}[{quoted(name)}]: {error}") from None


def _tests(schema: Schema, argument: str, given: Any) -> tuple[Test, ...]:
    tests = []
    for name, values in mapping(argument, given, "lists of values").items():
        kind = schema.kinds.get(name)
        if kind != COLOR and kind != TAG:
            raise schema.refusal(argument, name, COLOR, TAG)
        labels = _labels(argument, name, values)
        tests.append((kind == TAG, schema.places[kind][name], argument == "where", labels))
    return tuple(tests)


def _bound(name: str, end: str, value: Any) -> float:
    try:
        bound = bound_of(value, end)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"between[{quoted(name)}]: {error}") from None
    assert bound is not None, "only None is open"
    return bound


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
        if low is None:
            low = -math.inf
        elif type(low) is not float or low != low:
            low = _bound(name, "low", low)
        if high is None:
            high = math.inf
        elif type(high) is not float or high != high:
            high = _bound(name, "high", high)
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
    return tuple(boosts)


def _names(schema: Schema, argument: str, given: Any) -> tuple[str, ...]:
    if type(given) is not list:
        if not isinstance(given, Iterable):
            raise InvalidArgumentError(f"{argument} must list field names, not be {quoted(given)}")
        given = [given] if isinstance(given, str | bytes) else list(given)
    for name in given:
        if not isinstance(name, str) or name not in schema.kinds:
            raise schema.refusal(argument, name)
    return tuple(dict.fromkeys(given))


def _or_missing(schema: Schema, given: Any, ranges: Any) -> tuple[tuple[int, float, float], ...]:
    bounded, lenient = {field for field, _, _ in ranges}, set()
    for name in _names(schema, "or_missing", given):
        if (field := schema.place("or_missing", name, NUMBER)) not in bounded:
            raise InvalidArgumentError(f"or_missing names {quoted(name)}, which between does not")
        lenient.add(field)
    return tuple((~field if field in lenient else field, *ends) for field, *ends in ranges)


def _with_candidates(request: Request) -> Request:
    if "diversity" not in request.scalars:
        raise InvalidArgumentError("candidates needs diversity, which chooses from them")
    k, count = request.k, searched_count(request.k, request.scalars)
    if (given := request.scalars.get("candidates", k)) < k:
        raise InvalidArgumentError(f"candidates must be at least k, which is {k}, not {given}")
    if not request.scalars["diversity"]:
        return request
    if count > MAX_CANDIDATES:
        raise InvalidArgumentError(
            f"diversity takes at most {MAX_CANDIDATES:,} candidates, and k={k} asks for {count:,}"
        )
    return request._replace(k=count, kept=k)


def _with_interests(request: Request, options: Mapping[str, Any]) -> Request:
    others, per_query = options.get("other_queries"), options.get("per_query")
    if others is None:
        if per_query is None:
            return request
        raise InvalidArgumentError("per_query needs search_any, or other_queries on the wire")
    check_interest_count(len(others) + 1)
    for name in ("search_any",) if per_query is None else _ANY_CONFLICTS:
        for other in _ANY_CONFLICTS[name]:
            if options.get(other) not in (None, {}):
                raise InvalidArgumentError(f"{name} cannot be combined with {other}")
    limit = 0 if per_query is None else whole_number("per_query", per_query)
    return request._replace(other_queries=others, per_query=limit)


def _ids(argument: str, given: Any, limit: int) -> Ids:
    if isinstance(given, Sized) and getattr(given, "ndim", None) != 0:
        refuse_too_many(argument, len(given), "ids", limit)
    ids = id_column(list(given) if isinstance(given, set | frozenset) else given, None, argument)
    refuse_too_many(argument, len(ids), "ids", limit)
    return ids


def _caps(schema: Schema, color: Any, caps: Any, scalars: Mapping[str, Any]) -> dict[int, int]:
    limits: dict[int, int] = {}
    if color is not None:
        limits[schema.place("color", color, COLOR)] = scalars.get("k_prime", 1)
    elif "k_prime" in scalars and "separation" not in scalars and "radius" not in scalars:
        if not schema.places[COLOR]:
            raise InvalidArgumentError(
                f"k_prime={scalars['k_prime']} needs a rule, and the index has no colour field: "
                "give separation or radius, or build with colours"
            )
        limits[0] = scalars["k_prime"]
    if caps is not None:
        for name, cap in mapping("caps", caps, "limits").items():
            field = schema.place("caps", name, COLOR)
            if type(cap) is not int or not 1 <= cap <= MAX_K:
                cap = whole_number(f"caps[{quoted(name)}]", cap)
            limits[field] = min(cap, limits.get(field, cap))
    return limits


def _quotas(schema: Schema, argument: str, given: Any) -> tuple[Quota, ...]:
    quotas: list[Quota] = []
    for name, counts in checked_quotas(argument, given).items():
        field = schema.place(argument, name, COLOR)
        if argument == "at_most" and "" in counts:
            raise InvalidArgumentError(
                f"at_most[{quoted(name)}] cannot cap items with no value, which share no colour"
            )
        quotas += ((field, label, count) for label, count in counts.items())
    return tuple(quotas)


def _shaped(schema: Schema, metric: str, request: Request, options: Mapping[str, Any]) -> Request:
    """With its quotas, and checked as a whole."""
    at_most, at_least = (
        () if options.get(name) is None else _quotas(schema, name, options[name])
        for name in ("at_most", "at_least")
    )
    caps, k, reserved = dict(request.caps), request.k, sum(count for *_, count in at_least)
    caps |= {field: MAX_K for field, _, _ in at_most if field not in caps}
    if "max_distance" in request.scalars and metric != "ip":
        real_number("max_distance", options["max_distance"], 0.0)
    if "cap_penalty" in request.scalars and not caps:
        raise InvalidArgumentError("cap_penalty needs a cap: give color, caps or at_most")
    if "group_size" in request.scalars and options.get("color") is None:
        raise InvalidArgumentError("group_size needs color, the field to group by")
    if reserved > k:
        raise InvalidArgumentError(f"at_least adds up to {reserved:,}, which is more than k={k}")
    held, name = (k, "k under group_size") if request.group_size > 1 else (reserved, "at_least")
    if held + len(request.shown) > MAX_SHOWN_IDS:
        raise InvalidArgumentError(f"{name} and shown_ids may add up to at most {MAX_SHOWN_IDS:,}")
    at_least = tuple(quota for quota in at_least if quota[2])
    return request._replace(caps=tuple(caps.items()), at_most=at_most, at_least=at_least)


def checked_request(schema: Schema, metric: str, k: int, options: Mapping[str, Any]) -> Request:
    """`options` are the keyword arguments of `Index.search`."""
    k, scalars, color, caps = _scalar("k", k), {}, None, None
    tests: tuple[Test, ...] = ()
    ranges: Any = ()
    boosts: Any = ()
    returning: tuple[str, ...] = ()
    shown: Ids = _NO_IDS
    excluded: Ids = _NO_IDS
    only = None
    for name, value in options.items():
        if name not in _NAMES:
            raise TypeError(f"search got an unexpected keyword argument {name!r}")
        if value is None:
            continue
        if name in SCALARS:
            if (checked := _scalar(name, value)) is not False:
                scalars[name] = checked
        elif name == "where" or name == "where_not":
            tests += _tests(schema, name, value)
        elif name == "between":
            ranges = _ranges(schema, value)
        elif name == "boost":
            boosts = _boosts(schema, value)
        elif name == "color":
            color = value
        elif name == "caps":
            caps = value
        elif name == "returning":
            returning = _names(schema, name, value)
        elif name == "shown_ids":
            shown = _ids(name, value, MAX_SHOWN_IDS)
        elif name == "only_ids":
            only = _ids(name, value, MAX_ONLY_IDS)
        elif name == "exclude_ids":
            excluded = _ids(name, value, MAX_EXCLUDED_IDS)
    if not _CONFLICTING.isdisjoint(scalars):
        for scalar, other, refusal in _CONFLICTS:
            if scalar in scalars and options.get(other) not in (None, {}):
                raise InvalidArgumentError(refusal)
        if "radius" in scalars and metric != "ip":
            real_number("radius", options["radius"], 0.0)
    if "or_missing" in options and options["or_missing"] is not None:
        ranges = _or_missing(schema, options["or_missing"], ranges)
    limits = tuple(_caps(schema, color, caps, scalars).items())
    request = Request(k, limits, scalars, tests, ranges, boosts, returning, shown, excluded, only)
    if "other_queries" in options or "per_query" in options:
        request = _with_interests(request, options)
    if not _SHAPING.isdisjoint(options):
        request = _shaped(schema, metric, request, options)
    return (
        _with_candidates(request) if "diversity" in scalars or "candidates" in scalars else request
    )
