"""The check of `at_most` and `at_least`, which `Index` and the clients share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_K, MAX_QUOTAS
from variegate.common.values import labels_of


def checked_quotas(argument: str, given: Any) -> dict[Any, dict[str, int]]:
    """By field, each label's count, in the order given."""
    if not (isinstance(given, Mapping) and all(isinstance(one, Mapping) for one in given.values())):
        raise InvalidArgumentError(
            f"{argument} must be of the form {{field: {{value: count}}}}, not {quoted(given)}"
        )
    if (total := sum(map(len, given.values()))) > MAX_QUOTAS[argument]:
        raise InvalidArgumentError(
            f"{argument} has {total:,} values; the limit is {MAX_QUOTAS[argument]:,}"
        )
    quotas = {}
    for name, counts in given.items():
        try:
            quotas[name] = _by_label(counts)
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"{argument}[{quoted(name)}]: {error}") from None
    return quotas


def _by_label(counts: Mapping[Any, Any]) -> dict[str, int]:
    by_label: dict[str, int] = {}
    for label, count in zip(labels_of(counts), counts.values(), strict=True):
        is_whole = isinstance(count, int | np.integer) and type(count) is not bool
        if not (is_whole and 0 <= count <= MAX_K):
            raise InvalidArgumentError(
                f"{quoted(label)} needs an integer from 0 to {MAX_K}, not {quoted(count)}"
            )
        if label in by_label:
            raise InvalidArgumentError(f"{quoted(label)} is given twice")
        by_label[label] = int(count)
    return by_label
