"""Users' query vectors, checked and typed for the kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.vectors import checked_vectors, first_fault, magnitude_fault

_FLOAT32 = np.dtype(np.float32)


def checked_queries(
    queries: Any, argument: str, metric: str, dimension: int
) -> NDArray[np.float32]:
    """As the kernel's one type: contiguous, writable float32."""
    rows = checked_vectors(queries, argument, metric, dimension=dimension, dtype=np.float32)
    return rows if rows.flags.writeable and rows.flags.aligned else rows.copy()


def typed_queries(queries: Any, argument: str, metric: str, dimension: int) -> NDArray[np.float32]:
    """As `checked_queries`, but float32 values are left to the kernel, which checks faster."""
    is_typed = type(queries) is np.ndarray and queries.dtype is _FLOAT32
    if is_typed and queries.shape[1:] == (dimension,):
        return np.array(queries, order="C")
    return checked_queries(queries, argument, metric, dimension)


def checked_query(query: Any, metric: str, dimension: int) -> NDArray[np.float32]:
    """A batch of one. Values that float32 can hold are left to the kernel, which checks faster."""
    if type(query) is np.ndarray and query.dtype is _FLOAT32 and query.shape == (dimension,):
        return query[None].copy()
    try:
        array = np.asarray(query)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InvalidArgumentError(f"query must be a list or array of numbers, not {quoted(query)}")
    if array.shape != (dimension,) and array.shape != (1, dimension):
        found = f"dimension {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        hint = "; search_batch takes several queries" if array.ndim == 2 else ""
        raise InvalidArgumentError(
            f"query has {found}, but the index has dimension {dimension}{hint}"
        )
    if array.itemsize > 4 and (fault := first_fault(array.reshape(1, -1), metric)):
        raise InvalidArgumentError(f"query {fault[1]}")
    return np.array(array, np.float32, order="C", ndmin=2)


def query_fault(query: NDArray[np.float32]) -> InvalidArgumentError:
    """Why the kernel refused a query."""
    return InvalidArgumentError(f"query {magnitude_fault(float(np.abs(query).max()))}")
