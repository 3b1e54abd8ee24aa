"""The check of each of a search's arguments alone, which numbers the fields that it names."""

import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from variegate.common.arguments import (
    ABOVE_ZERO,
    LARGEST,
    SCALARS,
)
from variegate.common.columns import encode_colors
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import (
    MAX_FILTER_VALUES,
    MAX_K,
    MAX_TEXT_LENGTH,
    MAX_WEIGHT,
)
from variegate.common.quotas import checked_quotas
from variegate.common.values import bound_of, labels_of
from variegate.core.items.checks import mapping, real_number, refuse_too_many, whole_number
from variegate.core.items.columns import Ids, id_column
from variegate.core.items.schema import COLOR, NUMBER, TAG, Schema

_PAIRS = (tuple, list, np.ndarray)
_FEW = 1024

Test = tuple[bool, int, bool, list[str]]
"""One field of `where` or `where_not`: whether it is of tags, its number, whether its labels are
wanted, and those."""
Quota = tuple[int, str, int]
"""A colour field, one of its labels, and a count of hits."""


def checked_scalar(name: str, value: Any) -> Any:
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


def checked_tests(schema: Schema, argument: str, given: Any) -> tuple[Test, ...]:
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


def checked_ranges(schema: Schema, between: Any) -> tuple[tuple[int, float, float], ...]:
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


def checked_boosts(schema: Schema, boost: Any) -> tuple[tuple[int, float], ...]:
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


def checked_names(schema: Schema, argument: str, given: Any) -> tuple[str, ...]:
    if type(given) is not list:
        if not isinstance(given, Iterable):
            raise InvalidArgumentError(f"{argument} must list field names, not be {quoted(given)}")
        given = [given] if isinstance(given, str | bytes) else list(given)
    for name in given:
        if not isinstance(name, str) or name not in schema.kinds:
            raise schema.refusal(argument, name)
    return tuple(dict.fromkeys(given))


def lenient_ranges(schema: Schema, given: Any, ranges: Any) -> tuple[tuple[int, float, float], ...]:
    bounded, lenient = {field for field, _, _ in ranges}, set()
    for name in checked_names(schema, "or_missing", given):
        if (field := schema.place("or_missing", name, NUMBER)) not in bounded:
            raise InvalidArgumentError(f"or_missing names {quoted(name)}, which between does not")
        lenient.add(field)
    return tuple((~field if field in lenient else field, *ends) for field, *ends in ranges)


def checked_ids(argument: str, given: Any, limit: int) -> Ids:
    if isinstance(given, Sized) and getattr(given, "ndim", None) != 0:
        refuse_too_many(argument, len(given), "ids", limit)
    ids = id_column(list(given) if isinstance(given, set | frozenset) else given, None, argument)
    refuse_too_many(argument, len(ids), "ids", limit)
    return ids


def checked_caps(
    schema: Schema, color: Any, caps: Any, scalars: Mapping[str, Any]
) -> dict[int, int]:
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


def numbered_quotas(schema: Schema, argument: str, given: Any) -> tuple[Quota, ...]:
    quotas: list[Quota] = []
    for name, counts in checked_quotas(argument, given).items():
        field = schema.place(argument, name, COLOR)
        if argument == "at_most" and "" in counts:
            raise InvalidArgumentError(
                f"at_most[{quoted(name)}] cannot cap items with no value, which share no colour"
            )
        quotas += ((field, label, count) for label, count in counts.items())
    return tuple(quotas)
