"""Float arrays in and out of protobuf as blocks of bytes. Internal to the server and clients.

Protobuf's own accessors convert one number at a time, which takes longer than a search.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.v1.search_pb2 import Vectors

_FLOAT = np.dtype("<f4")
_DOUBLE = np.dtype("<f8")
_LENGTH_DELIMITED = 2


@lru_cache(maxsize=4096)
def field_header(number: int, size: int) -> bytes:
    """What precedes `size` bytes of a packed column or a message. `number` is below 16."""
    header = [number << 3 | _LENGTH_DELIMITED]
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    header.append(size)
    return bytes(header)


def float_field(number: int, values: NDArray[Any]) -> bytes:
    """`values` as a serialized `repeated float` field."""
    data = values.astype(_FLOAT, copy=False).tobytes()
    return field_header(number, len(data)) + data


def double_field(number: int, values: NDArray[Any]) -> bytes:
    """`values` as a serialized `repeated double` field."""
    data = values.astype(_DOUBLE, copy=False).tobytes()
    return field_header(number, len(data)) + data


def leading_floats(serialized: bytes, parsed: Sequence[float]) -> NDArray[np.float32]:
    """Field 1 of a message, given both the message's bytes and that field as parsed."""
    count = len(parsed)
    header = field_header(1, 4 * count)
    if serialized.startswith(header):
        return np.frombuffer(serialized, _FLOAT, count, len(header)).astype(np.float32)
    # Encoders may also send the field later, in pieces or unpacked.
    return np.array(parsed, np.float32)


def write_vectors(message: Vectors, rows: NDArray[Any]) -> None:
    """Fill an empty message from a 2-D array."""
    message.MergeFromString(float_field(Vectors.VALUES_FIELD_NUMBER, rows))
    message.dimension = rows.shape[1]


def read_vectors(message: Vectors) -> NDArray[np.float32]:
    """The 2-D array in a message that holds a whole number of vectors."""
    values = leading_floats(message.SerializeToString(), message.values)
    return values.reshape(len(values) // max(message.dimension, 1), message.dimension)


def rows_of(argument: str, vectors: Vectors) -> NDArray[np.float32]:
    """As `read_vectors`, for a caller's message."""
    count, dimension = len(vectors.values), vectors.dimension
    if dimension < 0 or (count and (dimension == 0 or count % dimension)):
        raise InvalidArgumentError(
            f"{argument}.dimension must be at least 1 and divide the {count} values, "
            f"got {dimension}"
        )
    return read_vectors(vectors)
