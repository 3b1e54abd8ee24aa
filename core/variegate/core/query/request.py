"""A search's arguments, checked together against an index's schema."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from variegate.common.arguments import (
    SCALARS,
    SearchOptions,
    check_interest_count,
    searched_count,
)
from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import (
    MAX_CANDIDATES,
    MAX_EXCLUDED_IDS,
    MAX_K,
    MAX_ONLY_IDS,
    MAX_SHOWN_IDS,
)
from variegate.core.items.checks import real_number, whole_number
from variegate.core.items.columns import Ids
from variegate.core.items.schema import Schema
from variegate.core.query.arguments import (
    Quota,
    Test,
    checked_boosts,
    checked_caps,
    checked_ids,
    checked_names,
    checked_ranges,
    checked_scalar,
    checked_tests,
    lenient_ranges,
    numbered_quotas,
)
from variegate.core.rules import mmr

DEFAULT_RECALL = 0.95

_NAMES = SearchOptions.__optional_keys__ | {"other_queries", "per_query"}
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


def _shaped(schema: Schema, metric: str, request: Request, options: Mapping[str, Any]) -> Request:
    """With its quotas, and checked as a whole."""
    at_most, at_least = (
        () if options.get(name) is None else numbered_quotas(schema, name, options[name])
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
    k, scalars, color, caps = checked_scalar("k", k), {}, None, None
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
            if (checked := checked_scalar(name, value)) is not False:
                scalars[name] = checked
        elif name == "where" or name == "where_not":
            tests += checked_tests(schema, name, value)
        elif name == "between":
            ranges = checked_ranges(schema, value)
        elif name == "boost":
            boosts = checked_boosts(schema, value)
        elif name == "color":
            color = value
        elif name == "caps":
            caps = value
        elif name == "returning":
            returning = checked_names(schema, name, value)
        elif name == "shown_ids":
            shown = checked_ids(name, value, MAX_SHOWN_IDS)
        elif name == "only_ids":
            only = checked_ids(name, value, MAX_ONLY_IDS)
        elif name == "exclude_ids":
            excluded = checked_ids(name, value, MAX_EXCLUDED_IDS)
    if not _CONFLICTING.isdisjoint(scalars):
        for scalar, other, refusal in _CONFLICTS:
            if scalar in scalars and options.get(other) not in (None, {}):
                raise InvalidArgumentError(refusal)
        if "radius" in scalars and metric != "ip":
            real_number("radius", options["radius"], 0.0)
    if "or_missing" in options and options["or_missing"] is not None:
        ranges = lenient_ranges(schema, options["or_missing"], ranges)
    limits = tuple(checked_caps(schema, color, caps, scalars).items())
    request = Request(k, limits, scalars, tests, ranges, boosts, returning, shown, excluded, only)
    if "other_queries" in options or "per_query" in options:
        request = _with_interests(request, options)
    if not _SHAPING.isdisjoint(options):
        request = _shaped(schema, metric, request, options)
    return (
        _with_candidates(request) if "diversity" in scalars or "candidates" in scalars else request
    )
