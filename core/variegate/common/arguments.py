"""A search's keyword arguments, declared once for `Index`, the server and both clients."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints

from numpy.typing import ArrayLike

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import (
    MAX_CANDIDATES,
    MAX_GROUP_SIZE,
    MAX_INTERESTS,
    MAX_K,
    MAX_PENALTY,
)

Ids = Iterable[int] | Iterable[str] | ArrayLike

ABOVE_ZERO = math.ulp(0.0)
LARGEST = 1e300
CANDIDATES_PER_HIT = 4


class Scalar(NamedTuple):
    """An argument that is one number or flag. Its checks and its way to the kernels follow."""

    kind: type
    lowest: float = -LARGEST
    highest: float = LARGEST


_COUNT, _FLAG = Scalar(int, 1, MAX_K), Scalar(bool, 0, 1)


class SearchOptions(TypedDict, total=False):
    """None is the same as leaving one out. docs/searching.md has their meanings."""

    k_prime: Annotated[int | None, _COUNT]
    color: str | None
    separation: Annotated[float | None, Scalar(float, 0.0)]
    radius: Annotated[float | None, Scalar(float)]
    caps: Mapping[str, int] | None
    cap_penalty: Annotated[float | None, Scalar(float, 0.0, MAX_PENALTY)]
    at_most: Mapping[str, Mapping[Any, int]] | None
    at_least: Mapping[str, Mapping[Any, int]] | None
    group_size: Annotated[int | None, Scalar(int, 1, MAX_GROUP_SIZE)]
    max_distance: Annotated[float | None, Scalar(float)]
    where: Mapping[str, Any] | None
    where_not: Mapping[str, Any] | None
    between: Mapping[str, tuple[float | None, float | None]] | None
    boost: Mapping[str, float] | None
    or_missing: Iterable[str] | None
    only_ids: Ids | None
    exclude_ids: Ids | None
    shown_ids: Ids | None
    returning: Iterable[str] | None
    diversity: Annotated[float | None, Scalar(float, 0.0, 1.0)]
    candidates: Annotated[int | None, Scalar(int, 1, MAX_CANDIDATES)]
    recall: Annotated[float | None, Scalar(float, ABOVE_ZERO, 1.0)]
    list_size: Annotated[int | None, _COUNT]
    exact: Annotated[bool, _FLAG]
    details: Annotated[bool, _FLAG]


def check_interest_count(count: int) -> None:
    if not 1 <= count <= MAX_INTERESTS:
        raise InvalidArgumentError(f"queries must have 1 to {MAX_INTERESTS} vectors, not {count}")


def searched_count(k: int, options: Mapping[str, Any]) -> int:
    """The hits that a search must find: k, or else the candidates of `diversity`."""
    if not options.get("diversity"):
        return k
    return int(options.get("candidates") or CANDIDATES_PER_HIT * k)


class RemoteSearchOptions(SearchOptions, total=False):
    allow_partial: bool


SCALARS: dict[str, Scalar] = {"k": _COUNT} | {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(SearchOptions, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}
