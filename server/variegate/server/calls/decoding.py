"""Request messages in, a backend's arguments out. Only the messages' own form is checked here."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.server.backends.protocol import Floats, Ids, Items, Search
from variegate.v1.index_pb2 import UpsertRequest
from variegate.v1.search_pb2 import FieldValues, SearchRequest, Vectors
from variegate.wire.floats import read_vectors

Request = TypeVar("Request", bound=Message)

_NAMES = {field: field.name for field in SearchRequest.DESCRIPTOR.fields}
_NESTED = frozenset({"caps", "where", "where_not", "exclude_ids", "exclude_keys"})


def parse(kind: type[Request], serialized: bytes) -> Request:
    try:
        return kind.FromString(serialized)
    except DecodeError:
        raise InvalidArgumentError(f"the request is not a valid {kind.__name__}") from None


def search_of(request: SearchRequest) -> Search:
    """The message names its fields as `Index.search` names its arguments."""
    options: dict[str, Any] = {_NAMES[field]: value for field, value in request.ListFields()}
    options.pop("query", None)
    if not _NESTED.isdisjoint(options):
        _unnest(request, options)
    return Search(options.pop("k", 0), options, options.pop("allow_partial", False))


def _unnest(request: SearchRequest, options: dict[str, Any]) -> None:
    if request.caps:
        options["caps"] = _by_field("caps", ((cap.field, cap.limit) for cap in request.caps))
    for name in ("where", "where_not"):
        if name in options:
            options[name] = _columns(name, options[name])
    if request.exclude_ids or request.exclude_keys:
        options.pop("exclude_keys", None)
        options["exclude_ids"] = ids_of(request.exclude_ids, request.exclude_keys, "exclude_")


def items_of(request: UpsertRequest) -> Items:
    has_diversity = request.HasField("diversity_vectors")
    return Items(
        ids_of(request.ids, request.keys),
        rows_of("vectors", request.vectors),
        _columns("colors", request.colors) or None,
        rows_of("diversity_vectors", request.diversity_vectors) if has_diversity else None,
    )


def ids_of(ids: Sequence[int], keys: Sequence[str], prefix: str = "") -> Ids:
    if ids and keys:
        raise InvalidArgumentError(
            f"give {prefix}ids or {prefix}keys, not both: got {len(ids)} and {len(keys)}"
        )
    return np.asarray(ids, np.int64) if ids else list(keys)


def rows_of(argument: str, vectors: Vectors) -> Floats:
    count, dimension = len(vectors.values), vectors.dimension
    if dimension < 0 or (count and (dimension == 0 or count % dimension)):
        raise InvalidArgumentError(
            f"{argument}.dimension must be at least 1 and divide the {count} values, "
            f"got {dimension}"
        )
    return read_vectors(vectors)


def _columns(argument: str, columns: Iterable[FieldValues]) -> dict[str, list[str]]:
    return _by_field(argument, ((column.field, column.values[:]) for column in columns))


def _by_field(argument: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for field, value in pairs:
        if field in values:
            raise InvalidArgumentError(
                f"{argument} may name a field once, got {quoted(field)} twice"
            )
        values[field] = value
    return values
