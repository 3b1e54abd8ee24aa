"""Check the items and the queries that a caller hands to `Index`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.columns import color_column, id_column, refuse_repeats
from variegate.core.items.vectors import checked_vectors, first_fault, magnitude_fault
from variegate.core.lifecycle.building import Catalogue
from variegate.core.lifecycle.writing import checked_diversity
from variegate.core.query.request import mapping
from variegate.core.state.options import Options


def checked_catalogue(
    options: Options, vectors: Any, colors: Any, ids: Any, diversity_vectors: Any, row_numbers: Any
) -> Catalogue:
    checked = checked_vectors(vectors, "vectors", options.metric)
    count, keys = len(checked), None
    if hasattr(colors, "columns"):
        colors = {name: colors[name] for name in getattr(colors, "column_names", colors.columns)}
    columns = {}
    for name, values in ({} if colors is None else mapping("colors", colors, "values")).items():
        if not isinstance(name, str) or not name:
            raise InvalidArgumentError(f"colors: a field's name must be text, not {quoted(name)}")
        columns[name] = color_column(name, values, count)
    numbers = (
        np.arange(count) if row_numbers is None else id_column(row_numbers, count, "row_numbers")
    )
    if isinstance(numbers, list):
        raise InvalidArgumentError("row_numbers must be integers")
    if ids is not None:
        given = id_column(ids, count)
        if not count and isinstance(ids, np.ndarray) and ids.dtype.kind in "UT":
            keys = np.empty(0, object)  # With no ids to judge by, their type says they are text.
        elif isinstance(given, list):
            refuse_repeats(given)
            keys = np.array(given, object)
        else:
            numbers = given
    refuse_repeats(numbers)
    if diversity_vectors is not None:
        diversity_vectors = checked_diversity(diversity_vectors, options.diversity_metric, count)
    return Catalogue(checked, diversity_vectors, numbers, keys, columns)


def checked_queries(
    queries: Any, argument: str, metric: str, dimension: int
) -> NDArray[np.float32]:
    """As the kernel's one type: contiguous, writable float32."""
    rows = checked_vectors(queries, argument, metric, dimension=dimension, dtype=np.float32)
    return rows if rows.flags.writeable and rows.flags.aligned else rows.copy()


def checked_query(query: Any, metric: str, dimension: int) -> NDArray[np.float32]:
    """A batch of one. Values that float32 can hold are left to the kernel, which checks faster."""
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
