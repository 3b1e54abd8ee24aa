"""Request messages in, a backend's arguments out. Only the messages' own form is checked here."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.filters import FILTERS
from variegate.core.items.changes import Change
from variegate.v1.index_pb2 import (
    AddFieldRequest,
    DeleteRequest,
    DeleteWhereRequest,
    DropFieldRequest,
    UpdateRequest,
    UpdateWhereRequest,
)
from variegate.v1.search_pb2 import SearchRequest
from variegate.wire.columns import read_attributes, read_ids
from variegate.wire.floats import rows_of
from variegate.wire.options import read_options

Floats = NDArray[np.float32]
AnyMessage = TypeVar("AnyMessage", bound=Message)


@dataclass(slots=True)
class Search:
    """Everything in a search but its query."""

    k: int
    options: dict[str, Any]
    """The keyword arguments of `Index.search` that the caller gave."""
    allow_partial: bool = False
    asked: "Search | None" = None
    """The caller's own, if the server has corrected its recall."""

    @property
    def most_hits(self) -> int:
        return self.k * int(self.options.get("group_size", 1))

    def is_exact(self) -> bool:
        """Whether it scans every item, as a recall of 1 must too."""
        return "exact" in self.options or self.options.get("recall") == 1

    def at_recall(self, recall: float) -> "Search":
        return replace(self, options={**self.options, "recall": recall}, asked=self)


def parse(kind: type[AnyMessage], serialized: bytes) -> AnyMessage:
    try:
        return kind.FromString(serialized)
    except DecodeError:
        raise InvalidArgumentError(f"the request is not a valid {kind.__name__}") from None


def search_of(request: SearchRequest) -> Search:
    options = read_options(request)
    return Search(options.pop("k", 0), options, options.pop("allow_partial", False))


def change_of(request: Any) -> Change:
    """Not yet checked against any index."""
    if isinstance(request, AddFieldRequest | DropFieldRequest):
        return Change.of_field(request.name, getattr(request, "kind", None), request.is_repeat)
    if isinstance(request, DeleteWhereRequest):
        return Change.where(filters_of(request.filters))
    if isinstance(request, UpdateWhereRequest):
        values: dict[str, Any] = read_attributes(request)
        return replace(Change.where(filters_of(request.filters)), is_update=True, **values)
    ids = read_ids(request)
    if isinstance(request, DeleteRequest):
        return Change(ids)
    columns: dict[str, Any] = read_attributes(request)
    if isinstance(request, UpdateRequest):
        vectors = rows_of("vectors", request.vectors) if request.HasField("vectors") else None
        return Change.update(ids, vectors=vectors, **columns)
    if request.HasField("diversity_vectors"):
        columns["diversity_vectors"] = rows_of("diversity_vectors", request.diversity_vectors)
    return Change(ids, rows_of("vectors", request.vectors), **columns)


def filters_of(message: SearchRequest) -> dict[str, Any]:
    """To pass over a filter that it does not know would widen a write."""
    filters = read_options(message)
    for name in [*filters, *(["query"] if message.query else [])]:
        if name not in FILTERS:
            raise InvalidArgumentError(f"filters may set only {', '.join(FILTERS)}, got {name}")
    if len(UnknownFieldSet(message)):
        raise InvalidArgumentError("filters has a field of a newer release: upgrade the server")
    return filters
