"""Request messages in, a backend's arguments out. Only the messages' own form is checked here."""

from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_DIMENSION
from variegate.server.backends.protocol import Floats, Items, Search, Updates
from variegate.v1.index_pb2 import UpdateRequest, UpsertRequest
from variegate.v1.search_pb2 import SearchRequest, Vectors
from variegate.wire.columns import read_attributes, read_ids
from variegate.wire.floats import read_vectors
from variegate.wire.options import read_options

Request = TypeVar("Request", bound=Message)

_QUERY_TAG = b"\x0a"


def parse(kind: type[Request], serialized: bytes) -> Request:
    try:
        return kind.FromString(serialized)
    except DecodeError:
        raise InvalidArgumentError(f"the request is not a valid {kind.__name__}") from None


def query_span(serialized: bytes) -> tuple[int, int]:
    """Where a Search's query lies, if it comes first as encoders put it. Otherwise (0, 0)."""
    size = 0
    if serialized.startswith(_QUERY_TAG):
        for place, byte in enumerate(serialized[1:4]):
            size |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                start = place + 2
                fits = size % 4 == 0 and size <= min(4 * MAX_DIMENSION, len(serialized) - start)
                return (start, start + size) if fits else (0, 0)
    return 0, 0


def search_of(request: SearchRequest) -> Search:
    options = read_options(request)
    return Search(options.pop("k", 0), options, options.pop("allow_partial", False))


def items_of(request: UpsertRequest) -> Items:
    has_diversity = request.HasField("diversity_vectors")
    attributes = read_attributes(request)
    return Items(
        read_ids(request),
        rows_of("vectors", request.vectors),
        attributes.pop("colors", None),
        rows_of("diversity_vectors", request.diversity_vectors) if has_diversity else None,
        **attributes,
    )


def updates_of(request: UpdateRequest) -> Updates:
    return Updates(read_ids(request), **read_attributes(request))


def rows_of(argument: str, vectors: Vectors) -> Floats:
    count, dimension = len(vectors.values), vectors.dimension
    if dimension < 0 or (count and (dimension == 0 or count % dimension)):
        raise InvalidArgumentError(
            f"{argument}.dimension must be at least 1 and divide the {count} values, "
            f"got {dimension}"
        )
    return read_vectors(vectors)
