"""Checks of single arguments, whose errors name the value and the bound."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_K


def whole_number(name: str, value: Any, lowest: int = 1, highest: int = MAX_K) -> int:
    if type(value) is not int and not isinstance(value, np.integer):
        raise InvalidArgumentError(f"{name} must be an integer, not {quoted(value)}")
    if not lowest <= value <= highest:
        raise InvalidArgumentError(
            f"{name} must be from {lowest} to {highest}, not {quoted(int(value))}"
        )
    return int(value)


def real_number(name: str, value: Any, lowest: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InvalidArgumentError(f"{name} must be a number, not {quoted(value)}")
    if not (lowest <= value and -1e300 < value < 1e300):
        bound = "" if lowest == -math.inf else f" and at least {lowest:g}"
        raise InvalidArgumentError(f"{name} must be finite{bound}, not {quoted(value)}")
    return float(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InvalidArgumentError(
            f"{name} must be one of {', '.join(choices)}, not {quoted(value)}"
        )
    return value


def mapping(name: str, value: object, of_what: str) -> Mapping[Any, Any]:
    if type(value) is not dict and not isinstance(value, Mapping):
        raise InvalidArgumentError(
            f"{name} must map field names to {of_what}, not be {quoted(value)}"
        )
    return value


def refuse_too_many(argument: str, count: int, of_what: str, limit: int) -> None:
    if count > limit:
        raise InvalidArgumentError(f"{argument} has {count:,} {of_what}; the limit is {limit:,}")
