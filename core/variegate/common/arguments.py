"""A search's keyword arguments, declared once for `Index` and both clients."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from numpy.typing import ArrayLike

Ids = Iterable[int] | Iterable[str] | ArrayLike


class SearchOptions(TypedDict, total=False):
    """None is the same as leaving one out. docs/searching.md has their meanings."""

    k_prime: int | None
    color: str | None
    separation: float | None
    radius: float | None
    caps: Mapping[str, int] | None
    where: Mapping[str, Any] | None
    where_not: Mapping[str, Any] | None
    between: Mapping[str, tuple[float | None, float | None]] | None
    boost: Mapping[str, float] | None
    exclude_ids: Ids | None
    shown_ids: Ids | None
    returning: Iterable[str] | None
    recall: float | None
    list_size: int | None
    exact: bool
    details: bool


class RemoteSearchOptions(SearchOptions, total=False):
    allow_partial: bool
