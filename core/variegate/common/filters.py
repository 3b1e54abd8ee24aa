"""The names that `count`, `scan`, writes by filter and changes of fields share."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, TypedDict


class Filters(TypedDict, total=False):
    """Those of a search's options that choose items, for `count`, `scan` and writes by filter."""

    where: Mapping[str, Any] | None
    where_not: Mapping[str, Any] | None
    between: Mapping[str, tuple[Any, Any]] | None
    or_missing: Iterable[str] | None
    only_ids: Any


FILTERS = tuple(Filters.__annotations__)
FIELD_KINDS = {"color": "colors", "number": "numbers", "tags": "tags", "payload": "payloads"}
"""As `add_field` names each kind, and as the arguments of a write do."""


def given_filters(filters: Mapping[str, Any]) -> dict[str, Any]:
    for name in filters:
        if name not in FILTERS:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
    return {name: reusable(value) for name, value in filters.items() if value is not None}


def reusable(value: Any) -> Any:
    """Filters are read more than once, which would leave an iterator among them empty."""
    if isinstance(value, Mapping):
        return {name: reusable(inner) for name, inner in value.items()}
    return list(value) if isinstance(value, Iterator | Set) else value
